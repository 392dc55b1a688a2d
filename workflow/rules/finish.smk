rule finish:
    input:
        experiment=f"{STAGES}/experiment.zarr",
        geometry=f"{STAGES}/geometry.zarr",
        fit=last_epoch,
    output:
        reconstruction=directory(RECONSTRUCTION),
    log:
        f"{LOGS}/finish.log",
    group:
        "finish"
    conda:
        ENVIRONMENT
    resources:
        mem_mb=memory(1000, per_megavoxel=40),
        runtime=minutes(10, per_megavoxel=0.05),
    params:
        job=job("finish", "twin", "seed"),
    script:
        "../scripts/finish.py"

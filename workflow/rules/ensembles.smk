rule resolve:
    """Record the checked config. Only the latest stays, so going back to an older one is seen as a change."""
    output:
        RESOLVED,
    log:
        f"{OUT}/logs/resolve.log",
    localrule: True
    conda:
        CONDA
    resources:
        mem_mb=100,
        runtime=1,
    params:
        config=lambda _: STUDY.model_dump_json(),
        work=lambda _: WORK,
    shell:
        "(rm -f {params.work:q}/study-*.json && printf %s {params.config:q} > {output:q}) > {log:q} 2>&1"


rule draw:
    """Draw the ASFs of uma, umi or a user's function once, for all estimators."""
    output:
        f"{WORK}/draw/{{job}}.json",
    log:
        f"{OUT}/logs/draw/{{job}}.log",
    priority: 10**9
    conda:
        CONDA
    resources:
        mem_mb=lambda wildcards, attempt: drawing(wildcards).memory(attempt),
        runtime=lambda wildcards, attempt: drawing(wildcards).minutes(attempt),
    params:
        job=lambda wildcards: drawing(wildcards).spec,
    shell:
        "asfest_python -m asfest.study draw {params.job:q} {output:q} > {log:q} 2>&1"


rule ensembles:
    """The clusters or paths of every test and validation ASF."""
    input:
        PLAN.drawn,
        config=RESOLVED,
    output:
        f"{OUT}/ensembles.nc",
    log:
        f"{OUT}/logs/ensembles.log",
    localrule: True
    conda:
        CONDA
    resources:
        mem_mb=500,
        runtime=10,
    shell:
        "asfest_python -m asfest.study ensembles {input.config:q} {output:q} > {log:q} 2>&1"


rule example:
    """One unseen ASF, as each estimator finds it with its tuned options."""
    input:
        list(PLAN.estimates),
        list(PLAN.networks.values()),
        config=RESOLVED,
    output:
        f"{OUT}/example.nc",
    log:
        f"{OUT}/logs/example.log",
    localrule: True
    conda:
        CONDA
    resources:
        mem_mb=1000,
        runtime=10,
    shell:
        "asfest_python -m asfest.study example {input.config:q} {output:q} > {log:q} 2>&1"


rule references:
    """The errors of the sample covariance, its Toeplitz average and the reused uplink, and the metrics' limits."""
    input:
        list(PLAN.references),
        config=RESOLVED,
    output:
        f"{OUT}/references.nc",
    log:
        f"{OUT}/logs/references.log",
    localrule: True
    conda:
        CONDA
    resources:
        mem_mb=1000,
        runtime=60,
    shell:
        "asfest_python -m asfest.study references {input.config:q} {output:q} > {log:q} 2>&1"

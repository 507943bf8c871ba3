rule aggregate:
    """Every metric of every trial, and the tuned options."""
    input:
        list(PLAN.estimates),
        list(PLAN.networks.values()),
        config=RESOLVED,
    output:
        f"{OUT}/errors.nc",
        f"{OUT}/tuning.csv",
    log:
        f"{OUT}/logs/aggregate.log",
    localrule: True
    conda:
        CONDA
    resources:
        mem_mb=1000,
        runtime=60,
    shell:
        "asfest_python -m asfest.study aggregate {input.config:q} {output:q} > {log:q} 2>&1"


rule summarise:
    """Means, medians and 95% intervals."""
    input:
        errors=f"{OUT}/errors.nc",
        config=RESOLVED,
    output:
        f"{OUT}/summary.nc",
        f"{OUT}/summary.csv",
    log:
        f"{OUT}/logs/summarise.log",
    localrule: True
    conda:
        CONDA
    resources:
        mem_mb=1000,
        runtime=30,
    shell:
        "asfest_python -m asfest.study summarise {input.errors:q} {output:q} > {log:q} 2>&1"


rule verify:
    """End with an error, once all else is saved, if an estimator failed on every trial."""
    input:
        RESULTS,
        lambda wildcards: ARTIFACTS if wildcards.target == "all" else [],
    output:
        touch(f"{WORK}/verified-{{target}}"),
    log:
        f"{OUT}/logs/verify-{{target}}.log",
    localrule: True
    conda:
        CONDA
    resources:
        mem_mb=100,
        runtime=1,
    params:
        failures=lambda _: f"{WORK}/failures.txt",
    shell:
        "(touch {params.failures:q} && cat {params.failures:q} && test ! -s {params.failures:q}) > {log:q} 2>&1"

rule train:
    """The paper's network, or an estimator's own training, for one M, on one thread, because the weights depend on the thread count."""
    input:
        lambda wildcards: training(wildcards).needs,
    output:
        f"{WORK}/train/{{job}}.safetensors",
        f"{WORK}/train/{{job}}.csv",
    log:
        f"{OUT}/logs/train/{{job}}.log",
    priority: 10**9
    conda:
        CONDA
    resources:
        mem_mb=lambda wildcards, attempt: training(wildcards).memory(attempt),
        runtime=lambda wildcards, attempt: training(wildcards).minutes(attempt),
        checkpoint_seconds=str(STUDY.checkpoint_seconds),
    params:
        recipe=lambda wildcards: training(wildcards).spec,
    shell:
        "asfest_python -m asfest.study train {params.recipe:q} {output:q}"
        " --checkpoint-seconds {resources.checkpoint_seconds} > {log:q} 2>&1"


rule weights:
    """This study's networks and their validation curves, under plain names."""
    input:
        trained=trained,
        config=RESOLVED,
    output:
        f"{OUT}/weights/{{network}}.{{suffix}}",
    log:
        f"{OUT}/logs/weights/{{network}}.{{suffix}}.log",
    wildcard_constraints:
        network="|".join(PLAN.networks) or "none",
        suffix="safetensors|csv",
    localrule: True
    conda:
        CONDA
    resources:
        mem_mb=100,
        runtime=1,
    shell:
        "(cp {input.trained:q} {output:q}.partial && mv {output:q}.partial {output:q}) > {log:q} 2>&1"


for network, planned in zip(SHIPPED, map(shipped_training, SHIPPED)):

    rule:
        """Make a network's shipped weights again from their recipe. The shipped file is left alone."""
        name:
            f"retrain_{network}"
        input:
            lambda _, planned=planned: planned.needs,
        output:
            f"{OUT}/weights/{network}.safetensors",
            f"{OUT}/weights/{network}.csv",
        log:
            f"{OUT}/logs/retrain_{network}.log",
        conda:
            CONDA
        resources:
            mem_mb=lambda _, attempt, planned=planned: planned.memory(attempt),
            runtime=lambda _, attempt, planned=planned: planned.minutes(attempt),
            checkpoint_seconds=str(STUDY.checkpoint_seconds),
        params:
            recipe=lambda _, planned=planned: planned.spec,
        shell:
            "asfest_python -m asfest.study train {params.recipe:q} {output:q}"
            " --checkpoint-seconds {resources.checkpoint_seconds} > {log:q} 2>&1"

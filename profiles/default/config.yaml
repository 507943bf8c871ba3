# Snakemake reads this on every run.
rerun-incomplete: true  # go on after a run that was killed
scheduler: greedy  # the default solves an integer program before each job
show-failed-logs: true
nolock: true  # the Snakefile takes a lock of its own, which a killed run does not leave behind

# Snakemake reads a --configfile before the Snakefile, and names no cause if it cannot. Only this runs earlier.
__use_yte__: true
__definitions__:
  - |
    import argparse, pathlib, sys, yaml
    flags = argparse.ArgumentParser(add_help=False, allow_abbrev=False)
    flags.add_argument("--configfile", "--configfiles", nargs="*", default=[])
    for name in flags.parse_known_args()[0].configfile:
        try:
            yaml.safe_load(pathlib.Path(name).read_text("utf-8")).keys()
        except Exception as failure:
            from asfest.study.config.parsing import why_unreadable
            sys.exit(why_unreadable(name, failure))

"""The steps that come before any estimate: drawing the families that are kept, and training."""

from dataclasses import replace
from pathlib import Path

from asfest.axes import BLOCK
from asfest.learning.arrays.recipe import ArraysRecipe
from asfest.learning.auto.recipe import AutoRecipe
from asfest.learning.ofdm.recipe import OfdmRecipe
from asfest.learning.recipes import CnnRecipe, Recipe
from asfest.model.families import FAMILIES
from asfest.study.config.schema import Study
from asfest.study.config.sweeps import labelled
from asfest.study.fingerprints import PACKAGE, by_content, digest, fingerprint, slug, source_files
from asfest.study.planning.costs import DRAW_COST, block_megabytes, drawing_seconds
from asfest.study.planning.step import Step
from asfest.study.running.drawing import Drawing
from asfest.study.running.estimator import DNN, Estimator
from asfest.study.running.family import TRAINING_POOL, Family
from asfest.study.running.stages import spec_of
from asfest.study.running.training import NetworkTraining, OwnTraining, TrainingSet
from asfest.study.running.trials import Design

Steps = dict[str, Step]  # by the file that each one writes

# For the slow case, a processor without bfloat16.
_DNN_SECONDS_A_SAMPLE = 7e-5  # on 128 cells. Each 800 more add as many weights again
_BUILT_IN_SECONDS_AN_ANTENNA = 0.4  # of a built-in estimator's training function
# Each with the seconds of a step.
SHIPPED = {
    "auto": (AutoRecipe(), 0.1),
    "arrays": (ArraysRecipe(), 0.15),
    "cnn": (CnnRecipe(), 0.2),
    "ofdm": (OfdmRecipe(), 0.07),
}


def add_drawing(steps: Steps, study: Study, family: Family, purpose: str, blocks: int) -> tuple[str, ...]:
    """Plan the drawing of some blocks, if they are kept. Returns the files that their users must wait for."""
    if family.shard(study.seed, purpose, 0) is None:
        return ()
    name = digest(family.asf_identity, study.seed, blocks)
    path = f"{study.output}/work/draw/{slug(family.name)}-{purpose}-{name}.json"
    seconds = blocks * BLOCK * family.loaded.description.cost(64, 0)
    steps[path] = Step(spec_of(Drawing(family.bare, study.seed, purpose, blocks)), (), seconds, 2000)
    return (path,)


def add_training(
    steps: Steps, study: Study, estimator: Estimator, families: list[Family], antennas: int
) -> dict[str, str]:
    """Plan an estimator's training for one M. Returns the weights file of each of its labels."""
    if estimator.name != DNN:
        families = [family for family in families if not estimator.objection(family, antennas)] or families
    needs = {
        path for family in families for path in add_drawing(steps, study, family, "training", TRAINING_POOL)
    }
    paths = {}
    for label, options in estimator.variants.items():
        # The paper's network keeps the study's grid where a number of cells only gathers its output anew.
        regathered = estimator.name == DNN and options.get("grid") != "auto"
        cells = None if regathered else estimator.cells(options, families[0].layout.array(antennas))
        design = Design(study.seed, cells or study.grid, study.carrier_ratio)
        training_set = TrainingSet(design, tuple(families), antennas, *study.training_ranges)
        if estimator.name == DNN:
            name, step = _dnn_step(study, training_set)
        else:
            name, step = _own_step(study, estimator, label, training_set)
        paths[label] = f"{study.output}/work/train/{estimator.name}-M{antennas}-{name}.safetensors"
        steps[paths[label]] = replace(step, needs=tuple(sorted(needs)))
    return paths


def shipped_training(network: str) -> Step:
    """The step that makes shipped weights again. It needs the code that trains."""
    recipe, seconds_a_step = SHIPPED[network]
    spec, needs = spec_of(NetworkTraining.of(recipe, {})), tuple(sorted(map(str, _code(recipe))))
    return Step(spec, needs, recipe.steps * seconds_a_step, 5000)


def _code(recipe: Recipe) -> set[Path]:
    task = PACKAGE.parent.joinpath(*recipe.task.partition(":")[0].split(".")).with_suffix(".py")
    return source_files(PACKAGE / "learning/training/loop.py", task)


def _dnn_step(study: Study, training_set: TrainingSet) -> tuple[str, Step]:
    """It learns on a perfect line, so `channel`, `array` and the config's order play no part."""
    settings, cells = [family.options for family in training_set.families], training_set.design.cells
    named = {labelled(f.name, f.options, f.swept, settings): f for f in training_set.families}
    order = [name for name in FAMILIES if name in named] + sorted(named.keys() - FAMILIES.keys())
    families = {name: replace(named[name].bare, label=name) for name in order}
    recipe = study.dnn_recipe(training_set.antennas, order).model_copy(update={"grid": cells})
    job = NetworkTraining.of(recipe, families)
    name = digest(
        job.recipe, fingerprint(_code(recipe)), [family.asf_identity for family in families.values()]
    )
    seconds = recipe.steps * recipe.batch * _DNN_SECONDS_A_SAMPLE * (1 + max(cells - 128, 0) / 800)
    seconds += recipe.samples * DRAW_COST(training_set.antennas, cells)
    megabytes = 1500 + recipe.samples * (2 * training_set.antennas + cells) * 8 // 10**6
    return name, Step(spec_of(job), (), seconds, megabytes + block_megabytes(training_set.antennas))


def _own_step(study: Study, estimator: Estimator, label: str, training_set: TrainingSet) -> tuple[str, Step]:
    options = estimator.training_options(label)
    training_set = replace(
        training_set, families=tuple(sorted(training_set.families, key=lambda family: family.label))
    )
    code = fingerprint(source_files(PACKAGE / "study/running/training.py"))
    drawn_from = (
        [family.identity for family in training_set.families],
        vars(training_set.design),
        training_set.snr_db,
        training_set.ratios,
    )
    name = digest(estimator.training_version, code, by_content(options), *drawn_from)
    job = OwnTraining(replace(estimator, swept=(), variants={}, tune={}), options, training_set)
    built_in = _BUILT_IN_SECONDS_AN_ANTENNA * training_set.antennas
    if estimator.method.needs_pilots:
        built_in = options.get("users", 1000) * drawing_seconds(
            training_set.families[0], training_set.antennas, 0
        )
    seconds = study.training.seconds if estimator.source.is_own else built_in
    return name, Step(spec_of(job), (), seconds, 4000 + block_megabytes(training_set.antennas))

"""Every public function, method and class is documented in full, and its example runs."""

import dataclasses
import doctest
import functools
import inspect
import os
import re
import shlex
import shutil
from pathlib import Path

import matplotlib.pyplot as plt
import pytest
from numpydoc.docscrape import NumpyDocString

import balcore
from balcore import cli
from balcore.io.options import ReadingArguments
from tests import files
from tests.mocks import TROUGH, quasar
from tests.public import PUBLIC

PAGE = Path(__file__).parents[1] / "docs" / "api.md"
FUNCTIONS = {name: each for name, each in PUBLIC.items() if inspect.isfunction(each)}
CLASSES = {name: each for name, each in PUBLIC.items() if inspect.isclass(each)}
PROPERTIES = {
    name: each
    for name, each in PUBLIC.items()
    if isinstance(each, property | functools.cached_property)
}
WITH_EXAMPLES = {"balcore": balcore} | CLASSES | FUNCTIONS


def sections_of(documented):
    return NumpyDocString(inspect.cleandoc(documented.__doc__ or ""))


def names_in(section):
    return [name for entry in section for name in entry.name.split(", ")]


def parameters_of(function):
    stars = {inspect.Parameter.VAR_POSITIONAL: "*", inspect.Parameter.VAR_KEYWORD: "**"}
    parameters = inspect.signature(function).parameters.values()
    return [stars.get(each.kind, "") + each.name for each in parameters if each.name != "self"]


def undescribed(section):
    return [each.name for each in section if not (each.desc and (each.type or "*" in each.name))]


def examples_of(name):
    text = WITH_EXAMPLES[name].__doc__ or ""
    return doctest.DocTestParser().get_doctest(text, {}, name, None, None)


def test_introspection_finds_each_kind_of_public_object():
    assert {"balcore.find", "balcore.Efficiency.read"} < set(FUNCTIONS)
    assert "balcore.population.Fractions.quoted" in FUNCTIONS  # which is inherited
    assert "balcore.selection.Survey" in CLASSES
    assert {"balcore.Completeness.band", "balcore.Measurement.continuum"} < set(PROPERTIES)


@pytest.mark.parametrize("name", FUNCTIONS)
def test_a_function_describes_each_parameter_and_its_result(name):
    sections = sections_of(FUNCTIONS[name])
    assert names_in(sections["Parameters"]) == parameters_of(FUNCTIONS[name])
    assert not undescribed(sections["Parameters"])
    results = sections["Returns"] or sections["Yields"]
    assert results
    assert all(each.desc or each.type == "None" for each in results)


@pytest.mark.parametrize("name", CLASSES)
def test_a_class_describes_its_parameters_or_its_attributes(name):
    kind, sections = CLASSES[name], sections_of(CLASSES[name])
    parameters, attributes = sections["Parameters"], sections["Attributes"]
    assert parameters or attributes
    assert all(each.desc for each in attributes)
    if parameters:
        assert names_in(parameters) == parameters_of(kind)
        assert not undescribed(parameters)
    elif dataclasses.is_dataclass(kind):
        fields = {each.name for each in dataclasses.fields(kind) if not each.name.startswith("_")}
        assert fields <= set(names_in(attributes))


def test_read_describes_the_options_of_reading():
    options = sections_of(balcore.read)["Other Parameters"]
    assert set(names_in(options)) == set(ReadingArguments.__annotations__)
    assert not undescribed(options)


@pytest.mark.parametrize("name", PROPERTIES)
def test_a_property_has_a_docstring(name):
    summary = PROPERTIES[name].__doc__.splitlines()[0]
    assert ":" not in summary, "the site would take what comes before the colon for a type"


@pytest.mark.parametrize("name", WITH_EXAMPLES)
def test_there_is_a_summary_of_one_line_and_an_example_that_can_fail(name):
    sections, examples = sections_of(WITH_EXAMPLES[name]), examples_of(name).examples
    assert len(sections["Summary"]) == 1
    assert sections["Summary"][0].endswith(".")
    assert sections["Examples"]
    assert any(each.want for each in examples)
    assert not any(each.options.get(doctest.SKIP) for each in examples)


@pytest.fixture(scope="module")
def prepared(tmp_path_factory):
    """A folder in which the commands of the page have been run."""
    section = PAGE.read_text().partition("## The examples")[2]
    commands = re.search(r"```sh\n(.*?)```", section, re.DOTALL)[1]
    folder = tmp_path_factory.mktemp("examples")
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder)
        for line in commands.splitlines():
            assert cli.main(shlex.split(line)[1:]) == 0, line
    return folder


@pytest.fixture(scope="module")
def one_fit():
    """Examples that give `infer` the same file names share one fit, since that is slow."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(balcore.population, "infer", functools.cache(balcore.population.infer))
        yield


@pytest.fixture
def own_folder(prepared, tmp_path, monkeypatch):
    """Hard links to the prepared files, so that no example sees what another wrote."""
    shutil.copytree(prepared, tmp_path, copy_function=os.link, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    yield
    plt.close("all")


@pytest.fixture
def one_download(stand_in, tmp_path_factory):
    """The archive's stand-in, with the spectrum that `balcore.download`'s example asks for."""
    path = tmp_path_factory.mktemp("served") / "spec.fits"
    files.spec(path, quasar(2.1, 8, TROUGH, 0), 408, PLATE=1947, MJD=53431)
    stand_in.add(1947, 53431, 408, path.read_bytes())


@pytest.mark.slow
@pytest.mark.xdist_group("examples")
@pytest.mark.usefixtures("own_folder", "one_fit", "one_download")
@pytest.mark.parametrize("name", WITH_EXAMPLES)
def test_an_example_prints_what_it_shows(name):
    report = []
    result = doctest.DocTestRunner(verbose=False).run(examples_of(name), out=report.append)
    assert not result.failed, "".join(report)

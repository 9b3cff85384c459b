import inspect

import pytest

import dss_hw


@pytest.mark.parametrize("function", [dss_hw.estimate, dss_hw.verify, dss_hw.dry_run])
def test_one_call_shows_and_explains_the_options_of_its_steps(function):
    shown = inspect.signature(function).parameters
    for step in (dss_hw.plan, dss_hw.run):
        for name, parameter in inspect.signature(step).parameters.items():
            if parameter.kind == parameter.KEYWORD_ONLY:
                assert shown[name].annotation == parameter.annotation
                assert f"\n    {name}: " in function.__doc__


@pytest.mark.parametrize("error", [dss_hw.InputError, TypeError])
def test_an_unknown_option_is_named_with_the_likely_one(error):
    with pytest.raises(error, match=r"no option 'repetitions'\. Did you mean 'shots'"):
        dss_hw.plan(["Z"], repetitions=5)
    with pytest.raises(error, match="no option 'max_shots'"):
        dss_hw.estimate("0", ["Z"], shots=5, max_shots=10)


def test_a_dry_run_with_a_verdicts_option_says_how_to_count_one():
    with pytest.raises(dss_hw.InputError, match='give dry_run target="variance"'):
        dss_hw.dry_run("0", ["Z"], shots=5, tolerance=1)


@pytest.mark.parametrize("error", [dss_hw.InputError, TypeError])
def test_a_missing_argument_is_named_with_the_public_function(error):
    with pytest.raises(
        error, match=r"^minimize: missing .*'start'. Give circuit, observable, start="
    ):
        dss_hw.minimize("0", ["Z"], seconds=5)

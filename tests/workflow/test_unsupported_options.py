import pytest
from snakemake.cli import parse_args

from ftqc import InputError
from ftqc.workflow.unsupported_options import reject_unsupported_options


@pytest.mark.parametrize(
    "options",
    [
        "--touch",
        "--executor touch",
        "--cleanup-metadata results/report.html",
        "--consider-ancient estimate=0",
        "--rerun-triggers params code",
        "--list-changes code",
        "--list-input-changes",
        "--list-params-changes",
        "--list-untracked",
        "--archive project.tar",
    ],
)
def test_an_option_that_contradicts_the_records_is_rejected(options):
    with pytest.raises(InputError, match=f"^{options.split()[0]} "):
        reject_unsupported_options(parse_args(options.split())[1])


@pytest.mark.parametrize("options", ["", "-n --forceall", "--rerun-triggers mtime", "--summary"])
def test_other_options_are_accepted(options):
    reject_unsupported_options(parse_args(options.split())[1])


def test_touch_is_rejected_before_any_file_is_written(cli, tmp_path):
    assert "--touch is not supported" in cli("workflow", "-t", code=2).stderr
    assert not list(tmp_path.iterdir())

"""Reject the Snakemake options that contradict the content records of `ftqc.workflow.staleness`."""

from argparse import Namespace

from snakemake.settings.enums import RerunTrigger

from ftqc.utils.messages import InputError

_CANNOT_MARK_CURRENT = (
    "a job is rerun when its settings or the content of its files change, and only running it "
    "marks it as up to date. Stored shots are reused"
)
_CANNOT_LIST_CHANGES = (
    "Snakemake's metadata omits the content of programs and hardware files. "
    "Use -n to list the jobs that are out of date"
)
_UNDECLARED_INPUTS = "programs and hardware files are not declared inputs, so it would "
_REASONS = {
    "touch": _CANNOT_MARK_CURRENT,
    "cleanup_metadata": _CANNOT_MARK_CURRENT,
    "consider_ancient": _CANNOT_MARK_CURRENT,
    "list_changes": _CANNOT_LIST_CHANGES,
    "list_input_changes": _CANNOT_LIST_CHANGES,
    "list_params_changes": _CANNOT_LIST_CHANGES,
    "list_untracked": _UNDECLARED_INPUTS + "list them as unused",
    "archive": _UNDECLARED_INPUTS + "omit them",
}


def reject_unsupported_options(args: Namespace) -> None:
    """Raise `InputError` if Snakemake's parsed `args`, profiles included, have such an option."""
    for name, reason in _REASONS.items():
        if getattr(args, name):
            raise InputError(f"--{name.replace('_', '-')} is not supported: {reason}")
    if args.executor == "touch":
        raise InputError(f"--executor touch is not supported: {_CANNOT_MARK_CURRENT}")
    if RerunTrigger.MTIME not in args.rerun_triggers:
        raise InputError(
            "--rerun-triggers must include mtime: without it, a changed program is not rerun"
        )

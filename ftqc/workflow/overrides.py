"""Read a config file, and apply the overrides of `--config` to it."""

from collections.abc import Sequence
from typing import Any

from snakemake.cli import parse_config
from snakemake.utils import update_config

from ftqc.utils.documents import read_document
from ftqc.utils.files import StrPath
from ftqc.utils.messages import InputError

_TEXT_KEYS = ("results", "hardware", "estimate_only", "decoder")


def read_config(path: StrPath, overrides: Sequence[str] = ()) -> dict[str, Any]:
    """Return the config in `path`, after applying each `key=value` of `overrides`.

    As in Snakemake, mappings are merged and other values are replaced.
    """
    document = read_document(path, verbatim_scalars=True)
    if not isinstance(document, dict):
        raise InputError(f"{path}: a config is a mapping of keys, such as `programs:`")
    document = _stringify_keys(document)
    for override in overrides:
        update_config(document, _parse_override(override))
    return document


def _stringify_keys(mapping: dict[Any, Any]) -> dict[Any, Any]:
    """Return a copy of `mapping` with integer keys as text, which is how `--config` gives them.

    Nested mappings are copied too, so an override of one does not change its YAML aliases.
    """
    copy = {}
    for key, value in mapping.items():
        name = str(key) if type(key) is int else key
        copy[name] = _stringify_keys(value) if isinstance(value, dict) else value
    return copy


def _parse_override(override: str) -> dict[str, Any]:
    """Parse `key=value` as Snakemake does, but keep a scalar value of `_TEXT_KEYS` as text."""
    key, _, text = override.partition("=")
    text = text.strip("'\"")
    if key in _TEXT_KEYS and text and not text.startswith(("[", "{")):
        return {key: text}  # Snakemake would read 2026_01 as 202601
    try:
        return dict(parse_config([override]))
    except ValueError as error:
        raise InputError(f"--config: {error}") from None

"""Draw a circuit's layout on its chip, as SVG."""

import math
from collections.abc import Iterable, Iterator
from xml.sax.saxutils import escape

from ftqc.compiler.gadgets.patch import Site
from ftqc.export.devices import Device
from ftqc.export.native import NativeCircuit
from ftqc.export.unrouted_circuit import CodeBlockLayout

_PITCH = 40
"""The distance between neighbouring qubits, in pixels."""
_HEADER_HEIGHT = 100
"""The height of the title and the legend, in pixels."""
_MARGIN = 3
"""The number of unused rows and columns around the circuit in a cropped device."""
_ROLE_COLOURS = {
    "data": "#222222",
    "X check": "#d55e00",
    "Z check": "#0072b2",
    "routing": "#e6c229",
    "unused": "#e4e4e4",
    "excluded": "#cc79a7",
}


def render_layout_svg(
    device: Device, blocks: list[CodeBlockLayout], native: NativeCircuit, title: str
) -> str:
    """Return an SVG of `device`, with each qubit in the colour of its initial role.

    A device of over 400 qubits is cropped to the region that `native` uses.
    """
    roles = dict.fromkeys(device.qubits, "unused") | dict.fromkeys(device.excluded, "excluded")
    roles |= dict.fromkeys(native.sites, "routing")
    for block in blocks:
        roles |= dict.fromkeys(block.data_sites, "data")
        roles |= {site: f"{basis} check" for site, (basis, _) in block.checks.items()}
    if len(roles) > 400:
        rows, columns = (
            _compute_padded_range(axis, _MARGIN) for axis in zip(*native.sites, strict=True)
        )
        roles = {
            site: role for site, role in roles.items() if site[0] in rows and site[1] in columns
        }
    rows, columns = (_compute_padded_range(axis, 0) for axis in zip(*roles, strict=True))

    def get_position(site: Site) -> tuple[int, int]:
        x = (site[1] - columns[0] + 1) * _PITCH + 10
        y = (site[0] - rows[0]) * _PITCH + _HEADER_HEIGHT
        return x, y

    def format_points(sites: Iterable[Site]) -> str:
        return " ".join("{},{}".format(*get_position(site)) for site in sites)

    elements = [_render_text(20, 24, title, "start"), *_render_legend()]
    elements += [_render_text(16, get_position((row, 0))[1] + 4, row) for row in rows]
    elements += [
        _render_text(get_position((0, column))[0], _HEADER_HEIGHT - 22, column)
        for column in columns
    ]
    for block in blocks:
        for ancilla, (_, data_sites) in block.checks.items():
            sorted_sites = sorted(
                data_sites, key=lambda site: math.atan2(site[0] - ancilla[0], site[1] - ancilla[1])
            )
            corners = format_points(
                sorted_sites if len(sorted_sites) > 2 else [*sorted_sites, ancilla]
            )
            colour = _ROLE_COLOURS[roles[ancilla]]
            elements.append(f'<polygon points="{corners}" fill="{colour}" opacity="0.25"/>')
    used_couplers = {pair for moment in native.moments for pair in moment.pairs}
    for pair in sorted(device.couplers):
        if pair[0] < pair[1] and all(site in roles for site in pair):
            colour = "#555555" if pair in used_couplers else _ROLE_COLOURS["unused"]
            elements.append(
                f'<polyline points="{format_points(pair)}" stroke="{colour}" stroke-width="2"/>'
            )
    elements += [
        _render_qubit(*get_position(site), role, f"{site}: {role}")
        for site, role in sorted(roles.items())
    ]
    for block_index, block in enumerate(blocks):
        x, y = get_position(block.data_sites[len(block.data_sites) // 2])
        elements.append(_render_text(x, y + 4, block_index, colour="white"))
    width = max(600, (len(columns) + 1) * _PITCH)
    height = len(rows) * _PITCH + _HEADER_HEIGHT
    return (
        f'<svg xmlns="http://www.w3.org/2000/svg" width="{width}" height="{height}" '
        f'viewBox="0 0 {width} {height}" font-family="sans-serif" font-size="13">\n'
        '<rect width="100%" height="100%" fill="white"/>\n' + "\n".join(elements) + "\n</svg>\n"
    )


def _compute_padded_range(values: tuple[int, ...], margin: int) -> range:
    return range(min(values) - margin, max(values) + margin + 1)


def _render_legend() -> Iterator[str]:
    for index, role in enumerate(_ROLE_COLOURS):
        yield _render_qubit(30 + 95 * index, 46, role, role)
        yield _render_text(45 + 95 * index, 50, role, "start")


def _render_qubit(x: int, y: int, role: str, label: str) -> str:
    colour = _ROLE_COLOURS[role]
    return f'<circle cx="{x}" cy="{y}" r="10" fill="{colour}"><title>{label}</title></circle>'


def _render_text(
    x: int, y: int, text: object, anchor: str = "middle", colour: str = "black"
) -> str:
    return (
        f'<text x="{x}" y="{y}" text-anchor="{anchor}" fill="{colour}">{escape(str(text))}</text>'
    )

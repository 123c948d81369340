"""A surface-code memory under SI1000 (Gidney et al., arXiv:2108.10457), using nothing of ftqc.

It is the XZZX round of superconducting chips: R, H, CZ, H, CZ, CZ, H, CZ, H, M. A measurement
flips its result. The data are measured after the last round, or together with that round's
ancillas if `merge_final_measurements` is set.
"""

import stim

ORDERS = ((1 + 1j, -1 + 1j, 1 - 1j, -1 - 1j), (1 + 1j, 1 - 1j, -1 + 1j, -1 - 1j))


def build_si1000_memory(d, rounds, p, merge_final_measurements=False):
    data = [complex(x, y) for x in range(1, 2 * d, 2) for y in range(1, 2 * d, 2)]
    is_z = {
        complex(2 * x, 2 * y): (x + y) % 2 == 0
        for x in range(d + 1)
        for y in range(d + 1)
        if 0 < (y if (x + y) % 2 == 0 else x) < d
    }
    ancillas = list(is_z)
    qubit_by_site = {site: index for index, site in enumerate(data + ancillas)}
    conjugated = [
        site for site in data if (site.real + site.imag) % 4 == 0
    ]  # an X check meets these first
    circuit = stim.Circuit()

    def append_step(gate, sites):
        targets = [qubit_by_site[site] for site in sites]
        idle_qubits = sorted(set(qubit_by_site.values()) - set(targets))
        circuit.append(gate, targets, 5 * p if gate == "M" else None)
        channels = {"R": ("X_ERROR", 2), "H": ("DEPOLARIZE1", 0.1), "CZ": ("DEPOLARIZE2", 1)}
        name, factor = channels.get(gate, ("DEPOLARIZE1", 1))
        circuit.append(name, targets, factor * p)
        circuit.append("DEPOLARIZE1", idle_qubits, p / 10)
        if gate in "RM":
            circuit.append("DEPOLARIZE1", idle_qubits, 2 * p)

    def list_cz_targets(index):
        candidates = ((ancilla, ancilla + ORDERS[is_z[ancilla]][index]) for ancilla in ancillas)
        return [site for pair in candidates if pair[1] in data for site in pair]

    latest_records = {}
    for round_index in range(rounds):
        is_first, is_last = round_index == 0, round_index == rounds - 1
        append_step("R", ancillas + data * is_first)
        append_step("H", ancillas + conjugated * is_first)
        append_step("CZ", list_cz_targets(0))
        append_step("H", data)
        append_step("CZ", list_cz_targets(1))
        append_step("CZ", list_cz_targets(2))
        append_step("H", data)
        append_step("CZ", list_cz_targets(3))
        append_step("H", ancillas + conjugated * is_last)
        previous_records, measured_sites = dict(latest_records), ancillas + data * is_last
        latest_records |= {
            site: circuit.num_measurements + index for index, site in enumerate(measured_sites)
        }
        append_step("M", measured_sites if merge_final_measurements else ancillas)
        if is_last and not merge_final_measurements:
            append_step("M", data)
        record_count = circuit.num_measurements
        for ancilla in ancillas:
            if is_z[ancilla] or not is_first:
                records = [latest_records[ancilla]] + (
                    [] if is_first else [previous_records[ancilla]]
                )
                circuit.append(
                    "DETECTOR", [stim.target_rec(index - record_count) for index in records]
                )
    for ancilla in filter(is_z.get, ancillas):
        sites = [ancilla, *(ancilla + offset for offset in ORDERS[0] if ancilla + offset in data)]
        circuit.append(
            "DETECTOR", [stim.target_rec(latest_records[site] - record_count) for site in sites]
        )
    row = [stim.target_rec(latest_records[site] - record_count) for site in data if site.imag == 1]
    circuit.append("OBSERVABLE_INCLUDE", row, 0)
    return circuit

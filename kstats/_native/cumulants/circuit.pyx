"""Recorded arithmetic, as the kernels read it."""

cimport cython
from libc.stdint cimport int32_t

import numpy as np


cdef class Circuit:
    """Inputs, constants, gates and the registers of the results. circuit.h describes them."""

    @cython.boundscheck(False)  # an empty array has no first entry, but is never read either
    def __cinit__(
        self,
        int inputs,
        const double[:, ::1] constants,
        const int32_t[:, ::1] gates,
        int prologue,
        const int32_t[::1] results,
    ):
        table = np.asarray(gates)
        if not (
            constants.shape[1] == 2
            and gates.shape[1] == 4
            and 0 <= min(inputs, prologue, table[:, :2].min(initial=0), np.min(results))
            and prologue <= len(table)
            and (table[table[:, 2] >= 0] >= 0).all()
        ):
            raise ValueError("The circuit does not match what is to be estimated.")
        self.owners = (constants, gates, results)
        self.circuit = ks_circuit(
            inputs=inputs,
            constants=constants.shape[0],
            registers=max(inputs + len(constants), table.max(initial=np.max(results)) + 1),
            gates=gates.shape[0],
            prologue=prologue,
            results=results.shape[0],
            constant=&constants[0, 0],
            gate=<const void *>&gates[0, 0],
            result=&results[0],
        )

    def __len__(self):
        return self.circuit.gates

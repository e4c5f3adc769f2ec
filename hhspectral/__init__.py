"""Steady states, Floquet modes, stability and topology of time-modulated oscillator networks."""

from ._version import __version__
from .analysis.modes import floquet_modes
from .analysis.spectrum import butterfly, response_spectrum
from .sweeps.grid import sweep
from .analysis.stability import stability
from .analysis.steady import steady_state
from .errors import (
    AccuracyWarning,
    BackendError,
    ConvergenceError,
    FallbackWarning,
    HHSpectralError,
    HHSpectralWarning,
    InputError,
    InstabilityWarning,
    ResonanceError,
    TooLargeError,
)
from .io.netcdf import load, model_of, save
from .models.hofstadter import HofstadterLattice
from .models.network import Network
from .analysis.edge import edge_observables, edge_wave_packet
from .analysis.effective import effective_bands, effective_distance, effective_hamiltonian, effective_response
from .analysis.evolution import evolve
from .analysis.hall import hall_chern, hall_shift
from .analysis.quasi_energy_scan import quasi_energy_scan
from .analysis.stability_map import stability_map
from .errors import SweepWarning
from .models.disorder import disordered
from .models.periodic import PeriodicNetwork
from .topology.bands import bloch_bands
from .topology.chern import chern_numbers
from .topology.real_space import real_space_chern
from .topology.ribbon import ribbon_spectrum
from .topology.surveys import disorder_ensemble, phase_diagram
from .analysis.scattering import scattering
from .synthesis.search import design
from .synthesis.components import lattice_circuit, write_components
from .errors import InputWarning
from .io.model_file import read_model
from .io.netlist import write_netlist
from .io.touchstone import to_skrf, write_touchstone
from .models.circuit import Capacitor, Circuit, Inductor, Resistor
from .models.device import Device, Port
from .models.pendula import pendula
from .models.waveform import Waveform, modulated
from .units import angular
from .io.csv_export import write_csv

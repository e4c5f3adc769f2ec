"""Every threshold that steers the choice of a method. Work is in the operations of ``costs``."""

# The runner

#: Estimates are rough, so a method overtakes one that its table prefers only if it is this many times cheaper.
OVERTAKING = 2.0
#: A preferred method that needs less work than this is never overtaken, so small jobs compare no estimates.
PROMPT_WORK = 3e9
#: The same for the check of stability, which nobody asked to wait for.
PROMPT_CHECK_WORK = 1e9
#: The same for modes and runs, where a reduced model leaves out part of the answer, and so must gain more.
PROMPT_WHOLE_WORK = 1e10

# Budgets

#: For all the modes at a point of a branch, in a network that is massless or switched.
CHECK_BUDGET = 6e9
#: For dense steps that were asked for outright, where a rougher answer can stand in for theirs.
EARNEST_BUDGET = 6e10
#: For a question that nothing else can answer.
PATIENT_BUDGET = 6e11
#: For one period of exact steps in a driven response. Beyond it, the waveform's tones are far quicker.
SHOOTING_WORK = 1e10
#: Explicit steps take over from a reduced run that misses tol, unless they need more than this.
LONGEST_RUN_WORK = 1.8e12
#: The check of stability may do this many times the work of the answer that it goes with.
CHECK_SHARE = 5
#: However cheap the answer, its check may do this much, so that small jobs get their verdict.
LEAST_CHECK_BUDGET = 3e9
#: Cheaper methods may have used up the rest of the budget by the time that a dense map's turn comes.
SHARE_OF_THE_MAP = 0.9
#: On a few sites that turn by fewer radians in a period, no method comes near that, and so nothing is counted.
TRIFLING_RADIANS = 1e4
#: Under steps, a mesh is reduced once its dense steps need this much. They are never as cheap as they are for tones.
PROMPT_STEPPED_MESH_WORK = 3e8

# Traits

#: A mesh's lowest squared frequency is below this share of its highest.
MESH_SPAN = 0.01
#: Where coupled modes spread this many times further than their bulk, a search keeps digits that all modes would lose.
FAR_SITES = 1e3
#: A modulated mesh is stiff if its fastest rate is this many times w.
STIFF_RATIO = 12
#: With more tones than this, the harmonic operator is nearly full, and the Taylor series slow.
MANY_TONES = 48
#: The graph of the bonds is measured within this many hops of a few sites.
MEASURED_HOPS = 8
#: A network is flat with no more sites than this in those hops. A square lattice has 145 there, and a cubic one 833.
FLAT_BALL = 300
#: With more pieces in a period, each with its own integrator, the waveform's tones are quicker than exact steps.
MOST_PIECES = 64

# Sizes, in sites

#: Up to this many, any dense or direct method costs next to nothing: no iteration is set up for a response, and
#: implicit steps beat the Taylor series where the tones are many.
TINY_SITES = 8
#: Up to this many coupled modes, implicit steps are quicker than the Taylor series.
FEW_COUPLED_MODES = 12
#: Up to this many, it costs little to solve directly or to confirm an answer by a second method.
FEW_SITES = 32
#: From this many on, a sparse one-period map pays for being built.
SPARSE_MAP_SITES = 150
#: Up to this many coupled modes, all of them cost less than a search for a few.
DENSE_COUPLED_MODES = 450
#: Up to this many, the dense one-period map is quicker than a search, and takes over from one that fails.
DENSE_MAP_SITES = 900
#: Up to this many, a real-space Chern number comes from all modes, which takes seconds and has no noise.
DENSE_MARKER_SITES = 900
#: Up to this many, all modes take under a minute, and take over on a torus that is too small for the expansion.
DENSE_BOTT_SITES = 2500
#: A larger network still suits the dense map if it falls into no more than this many small blocks.
MOST_BLOCKS = 2000
#: Beyond this many, the dense matrices of implicit steps take tens of gigabytes.
DENSE_STEPS_SITES = 2500
#: Up to this many sites, each rank follows all the motion by itself, even if the ranks were asked to share it.
UNSHARED_MOTION_SITES = 150
#: From this many on, sharing a run repays its messages, so ranks that were not asked to share it look for each other.
SHARED_MOTION_SITES = 2500

# Harmonic solves

#: Bonds within this factor of w may suit either preconditioner.
EITHER_PRECONDITIONER = 4
#: Beyond this many pairs of bonds per site, the coarse operator is no sparser than the whole one.
DENSEST_COARSE = 2500
#: Sites times tones, beyond which sparse elimination is quicker than LAPACK's band solver.
WIDEST_BAND = 48
#: In a sweep, a factorisation of fewer unknowns than this is quicker than setting up a preconditioner.
DIRECT_SWEEP_UNKNOWNS = 1200
#: Iterations after which a solve has stalled, where the sparse map is waiting to take over.
TRIAL_ITERATIONS = 40
#: The same where another preconditioner, or a direct solve that fits in memory, comes next.
USUAL_ITERATIONS = 120
#: The same where nothing comes next.
LAST_ITERATIONS = 1500
#: From bonds of this share of w on, the bands reach their copies at the next harmonic, and "sites" stalls.
STALLING_BONDS = 0.55
#: From a modulation of this share of w on, "mean" stalls wherever the bands overlap their copies.
STALLING_MODULATION = 0.2
#: The motion in time gives the harmonics of the whole response, so a user's window must hold all but this share of it.
FIXED_WINDOW_SHARE = 1e-3
#: Where no direct solve fits in memory, the iteration on the one-period map may take this many periods.
LAST_PERIODS = 30_000

# Sweeps of the frequency

#: For fewer points, harmonic balance is cheaper than building the one-period map.
MAP_POINTS = 16
#: Where each point would take an iteration on the one-period map, one run for all pays from this many points on.
COSTLY_MAP_POINTS = 4
#: On fewer sites, factorising at each frequency is quicker than the steps of a Lanczos run.
LANCZOS_SITES = 100

# Responses of meshes

#: On a mesh of fewer sites, a basis saves nothing.
BASIS_SITES = 300
#: Nor does it at a single frequency on fewer than this.
SINGLE_BASIS_SITES = 500
#: Nor does one that is likely to need more shapes than this share of the sites.
LARGEST_BASIS_SHARE = 0.7
#: A basis is begun unless its estimate is this many times that of the methods on harmonics. Theirs is for one window,
#: and on a mesh they go through several.
BASIS_PREFERENCE = 3.0
#: On a small mesh most of their time is the interpreter's, so each of their first 30 solves counts for at least this,
#: times the root of the number of harmonics.
LEAST_HARMONIC_WORK = 2.5e7
#: But not for a chain, nor for a static mesh at fewer points than this, each of which is one factorisation.
STATIC_BASIS_POINTS = 8
#: A basis is given up once it has cost this many times their estimate.
BASIS_PATIENCE = 8.0
#: Or once it has this many shapes, whose dense equations then take minutes.
MOST_SHAPES = 3000

# Modes

#: For a few sites, the dense map is quicker than shift-invert on more harmonics than this.
MOST_HARMONICS_OF_FEW_SITES = 600
#: A mesh is reduced in preference to shift-invert if it has more harmonics than this on each side of zero.
MOST_MESH_HARMONICS = 60
#: Or if those harmonics, times its sites, are more than this.
MOST_MESH_UNKNOWNS = 200_000
#: The sparse map is not built by the Taylor series over a period of more radians than this.
MOST_MAP_RADIANS = 1e4
#: Up to this many sites, all modes of a modulated mesh take a second or two, and it is neither searched nor reduced.
REDUCED_MESH_SITES = 120
#: For a few modes of a mesh, a method that needs less work than this is never overtaken.
PROMPT_MESH_WORK = 1e9
#: A static network is searched only if its spectrum spans fewer zones of width w than this.
MOST_ZONES = 1e5
#: With massless sites, no mode is taken to be folded if w is this many times the rough size of the fastest rate.
UNFOLDED_RATIO = 40
#: Above this many sites, the dense matrices for all the levels of a static network take gigabytes.
ALL_LEVELS_SITES = 4000
#: All modes take over from a search only if they are less work than this, which is about ten minutes.
MOST_WORK_AFTER_A_SEARCH = 1e12

# Bands

#: A modulated cell is reduced from this many sites on, if it is stiff.
REDUCED_CELL_SITES = 16
#: And if its sites, times the radians of its fastest motion in a period, exceed this.
REDUCED_CELL_RADIANS = 6000
#: A static cell is diagonalised with no time steps, so it is reduced only above this many sites.
REDUCED_STATIC_CELL_SITES = 60

# Charts

#: Up to this many sites, the models of a chart are stepped and diagonalised many at a time.
BULK_CHART_SITES = 64
#: A map of more work than this is left to the table of modes, which has the envelope and implicit steps.
BULK_MAP_WORK = 5e7
#: Up to this many sites, a mesh that its reduced models leave undecided is charted with all its modes.
DENSE_CHART_SITES = 200
#: A chart tries reduced models of a large mesh whose fastest rate is this many times w. They reach up to about 3 w.
MILD_RATIO = 4

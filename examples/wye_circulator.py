"""A circulator as it is drawn: three series LC branches that meet in a floating star point, read from a netlist."""

from pathlib import Path

import numpy as np

import hhspectral as hh

NETLIST = """A wye circulator
.param depth=0.3
.subckt branch port star angle=0
L1 port inner 100n
C1 inner star 0.255p
*hh modulate C1 depth={depth} phase={angle}
.ends
X1 a n branch angle=0
X2 b n branch angle=120
X3 c n branch angle=240
*hh port a
*hh port b
*hh port c
*hh modulation 200meg
"""

if __name__ == "__main__":
    Path("wye.cir").write_text(NETLIST)
    wye = hh.read_model("wye.cir")
    result = hh.scattering(wye, frequency=np.linspace(hh.angular("0.9 GHz"), hh.angular("1.14 GHz"), 201))
    best = result.isel(frequency=int(np.argmax(abs(result.isolation.values[:, 1, 0]))))
    print(f"at {float(best.frequency_hz) / 1e6:.0f} MHz, a → b passes {best.gain.values[1, 0]:.2f} dB", end=" ")
    print(f"and b → a passes {best.gain.values[0, 1]:.2f} dB")
    modes = hh.floquet_modes(wye)
    print(
        f"its {int((modes.growth_rate < 0).sum())} ringing modes decay at "
        f"{-float(modes.growth_rate.min()) / 1e9:.4f} per ns"
    )
    print("it is", hh.stability(wye).stability)
    hh.plot(result, "wye_circulator.png")

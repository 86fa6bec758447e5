"""The DC link over milliseconds: averaged converters and their loops. No plan depends on it.

Each store has a half bridge, averaged over a switching period: L di/dt = v_store - (1 - d) v_link,
and the link gets (1 - d) i. A PI controller sets the duty d, with a clamp and anti-windup. The
inverter is a source of power, which pulses if it has one phase. PV and load hold their power. If
the stores hold the link, the supercapacitor's converter has the voltage loop, or the battery's if
that is alone. With a skew, both orders are tried: the changes that raise the link come first, and
last.

Nothing has losses or a current limit, and each store keeps the voltage that it has at the step. A
battery's voltage falls with SoC as the electrical plant's cell does, and a supercapacitor's with
the square root of SoC, to no less than 5 %. The total harmonic distortion (THD) is that of the
control alone, without switching harmonics.

Tuning is in closed form. Where a PI controller cannot reach the margin, it keeps the crossover, and
a note says so. If the stores hold the link, the margin is that of the faster store alone. A current
loop's default crossover falls to 0.25 / delay where that is less. A digital controller often has a
delay of 1.5 samples.

The time step is fixed, at 0.1 rad of the fastest loop or less, and halving it moves the extremes by
under 1 %. A stable design that needs more than 20 million steps is refused. The tests check the
margins against python-control and the trace against SciPy's LSODA. After a step of 2 A in open
loop, Argyrou's battery converter stays within 0.2 V and 0.2 A of a switched circuit in ngspice.
"""

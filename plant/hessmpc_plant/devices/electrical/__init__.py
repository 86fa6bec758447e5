"""Circuit models of the array and the stores: a plant that is not the controllers' own model.

- The array is a single diode at its maximum power point, solved by pvlib, with Faiman's cell
  temperature in a wind of 1 m/s. It has as many of Argyrou's 60-cell, 250 W modules as give
  `rated_kw` at 1,000 W/m² and 25 °C. The irradiance on its plane is taken as `pv_kw / rated_kw`
  times 1,000 W/m². Forecasts are made from the array's output.
- The battery's cell has an open-circuit voltage that is a cubic of SoC, a series resistance and two
  RC networks. Its SoC counts charge. We keep its terminals between 2.5 and 4.2 V.
- The supercapacitor's cell `two_branch` (Argyrou's Maxwell BCAP3000) has a series resistance, a
  capacitance that rises with voltage, one slow branch and 100 kΩ of leakage. Its SoC is (V /
  2.7 V)² at the main capacitor. `three_branch` (Ye's Table 1) has two slow branches, and the same
  rated voltage and leakage, as Ye gives none.

A pack has as many cells as hold `capacity_kwh` from empty to full, the slow branches aside.
Converter efficiencies, ratings and SoC windows are the plant's. The circuits' resistances take the
place of `charge_efficiency` and `discharge_efficiency`, which only the controller still uses.

The supercapacitor stops discharging one day's leakage above `min_soc`. Left idle for longer it
leaks below that, by about 0.00015 of SoC a day, or 0.0005 with three branches. Current is constant
over a step, and the stores' temperature is not modelled. Against an ODE solver the battery's heat
agrees to a millionth, and the supercapacitor's to 1 %, because its slow branches are stepped after
the main one.
"""

"""One reader for the tables and JSON series that meters, loggers and forecasters export.

- Text may be UTF-8, UTF-16, UTF-32 or a Windows code page. Text in a code page other than 1252 is
  shown garbled, but `column` and `where` find it; a table has too few letters to detect its code
  page.
- The delimiter may be a comma, a semicolon, a tab, a bar or spaces. JSON may hold records, pairs,
  parallel lists, or objects keyed by time.
- A file may have titles, unit rows, footers, empty rows, tables side by side, line breaks in quoted
  cells, and an index column added by pandas. The times of a day may be columns, with a row for each
  day, or with a row for each series and the day in a title.
- Date and time may be in one or several columns, with month names, AM and PM, 24:00, intervals,
  numbered hours or periods, or Unix and spreadsheet times, in any row order. A longer step is a gap
  unless it repeats.
- At a clock change, a doubled hour is told apart by the order of its rows, or by its own column
  (`H2DST`, `2*`, `2B`). The moment of the change may be written by either clock. A single row that
  does not fit there is mended or left out, with a warning.
- In an energy counter, a dip or spike that returns is passed over. After a reset to zero counting
  goes on, and the interval of a meter swap is left out. Over a day with no reading gives a warning:
  a lifetime counter's energy is spread evenly, while a counter that restarts daily has a gap there,
  as it has where it sticks at one figure.
- An empty cell of energy is 0 if a counter in a nearby column stands still over its interval.
- Data loggers (TOA5), TMY3, SURFRAD, Enedis's load curves and Open-Meteo's radiation stamp an
  interval's end. PVGIS and hourly NSRDB samples stand for their clock hour. PVGIS's beam, sky and
  ground parts are added up as the column `G(i)`. OMIE's prices are in Spain's time. Solcast's
  `pv_estimate` is in kW. In a log of changes (`last_changed`), a value holds until the next.
- Sun at night, irradiance beyond the physical limit, a noon that is hours off, spikes and a
  negative load give a warning.
"""

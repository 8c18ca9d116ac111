"""Mapping tables: from the cells that people type to rows that suit a driver.

A table is first read without any driver, and then resolved against one. A mistake is an error,
except in a column that the first release ignored: there it switches off what the cell governs.

    row          the result, a `MappingRow`, which is all that the servers see
    columns      every column, with its headings; `cells` and `addresses` read their values
    dialects     the headings of Kepware, Neuron and our own export; `exported` reads ours back
    header       which heading is which column; `notes` finds the columns that hold only notes
    reader       from bytes to a `table` of parsed rows; `likely_mistakes` adds warnings
    rules        the rows against the driver and each other; `row_rules` checks one row
    lenient      what a mistake switches off where it may not be an error

It may import `config.sections`, `config.point_kinds`, `config.typed_values`, `gateway.formats` and
`southbound`.
"""

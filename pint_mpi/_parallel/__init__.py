"""All the communication.

A space-time array has a row a time step and a column an unknown, and it is never whole on a rank.
It lives in one of three layouts, each an even split of one axis:

    time slabs        some rows, all columns       the data, the result and the operators
    space slabs       all rows, some columns       FFTs in time; the sine modes
    frequency slabs   some frequencies, all columns    the shifted systems

A `Division` arranges the ranks as P_t × P_x. Where space is divided, the iterations have all three
within one part of it: transposes run among the P_t ranks that share a part, and a `Halo` among the
P_x that share the steps. The data and the result stay in whole rows, one all-to-all away.

`Slabs` says who owns what and holds no array. `Timeline` passes rows between neighbouring time
slabs. `Transpose` moves between slabs of rows and slabs of columns, a bounded panel at a time;
ranks on one machine do it through `shared` memory. `Team` reduces, and makes every rank agree on
errors. Any slab may be empty.
"""

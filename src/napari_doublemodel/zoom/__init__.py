"""A part of the object on a fine grid. Start at `zoom.Zoom`, which lays it out, and then read `part.Part`.

Every ray also crosses matter outside that part. So the whole object is first solved on a coarse grid, the part is cut
out of that image, and the projection of the rest is subtracted from the data. With the fine image x, the coarse image c
and a mask m that is zero within the part, this minimises

    |A x - (y - A (m c))|² / 2 + alpha R(x).

That is the objective of the whole fine grid with the outside held fixed, so alpha keeps its meaning. Only the rays that
cross the part are traced: a *cutout* in each view.
"""

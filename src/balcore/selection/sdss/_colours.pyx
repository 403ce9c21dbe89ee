# cython: language_level=3, boundscheck=False, wraparound=False, cdivision=True
"""The quasar colour selection of Richards et al. 2002, for radio-quiet point sources.

"Fitted" marks what is there because it reproduces the real target flags, and is not in their paper.
"""

from libc.math cimport exp, fabs, log, sqrt

cdef enum:
    U, G, R, I, Z

cdef enum:  # the columns of a locus, as locus.py lays them out
    ALONG = 0
    COLOURS = 1
    L_AXIS = 4
    M_AXIS = 7
    K_AXIS = 10
    L_SIZE = 13
    M_SIZE = 14
    COLUMNS = 15

cdef enum:  # cubes of colour, for each of which locus.py says which points can be nearest
    LONG_SIDE = 48
    SHORT_SIDE = 24

cdef enum:
    HIZ_BIT = 1
    LOWZ_BIT = 2
    MID_Z_BIT = 4  # would be LOWZ, if it is among the one in ten that are sampled

cdef double CORNER = -0.5, PER_MAGNITUDE = 8

HIZ, LOWZ, MID_Z = HIZ_BIT, LOWZ_BIT, MID_Z_BIT
CELLS, CELL_CORNER, CELL_SIZE = (LONG_SIDE, SHORT_SIDE, SHORT_SIDE), CORNER, 1 / PER_MAGNITUDE

cdef double POGSON = 2.5 / log(10)
cdef double SIGMAS = 4
cdef double UNDETECTED = 0.217  # an error this large is under 5 sigma; fitted

cdef struct Locus:
    const double* rows
    const unsigned char* cells
    Py_ssize_t points
    int band  # its bluest
    double cap_start, cap_size  # of the half ellipsoid on its blue end
    double log_softening  # of its bluest band

cdef struct Source:
    double m[5]  # dereddened
    double v[5]  # squares of the inflated errors
    double dust[5]

cdef struct Outlier:
    bint outside
    bint on_galaxy_side


cdef inline double dot(const double* a, const double* b) noexcept nogil:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


cdef inline double covariance(const double* x, const double* y, const double* v) noexcept nogil:
    """Of the colours along two axes, at 4 sigma, from the variances of their four bands."""
    return SIGMAS * SIGMAS * (
        v[0] * x[0] * y[0]
        + v[1] * (x[1] - x[0]) * (y[1] - y[0])
        + v[2] * (x[2] - x[1]) * (y[2] - y[1])
        + v[3] * x[2] * y[2]
    )


cdef inline Py_ssize_t nearest_point(const Locus* locus, const double* colours) noexcept nogil:
    cdef Py_ssize_t i, j, cell, start = 0, stop = locus.points, nearest = 0
    cdef double d[3]
    cdef double distance, least = 1e300
    for j in range(3):
        d[j] = (colours[j] - CORNER) * PER_MAGNITUDE
    if 0 <= d[0] < LONG_SIDE and 0 <= d[1] < SHORT_SIDE and 0 <= d[2] < SHORT_SIDE:
        cell = (<int>d[0] * SHORT_SIDE + <int>d[1]) * SHORT_SIDE + <int>d[2]
        start, stop = locus.cells[2 * cell], locus.cells[2 * cell + 1]
    for i in range(start, stop):
        for j in range(3):
            d[j] = colours[j] - locus.rows[i * COLUMNS + COLOURS + j]
        distance = dot(d, d)
        nearest = i if distance < least else nearest
        least = min(distance, least)
    return nearest


cdef Outlier against_locus(
    const Locus* locus, const double* colours, const double* v, double width
) noexcept nogil:
    cdef Py_ssize_t j, nearest = nearest_point(locus, colours)
    cdef const double* row = locus.rows + nearest * COLUMNS
    cdef double d[3]
    for j in range(3):
        d[j] = colours[j] - row[COLOURS + j]
    cdef double l = dot(d, row + L_AXIS), m = dot(d, row + M_AXIS), k = dot(d, row + K_AXIS)
    cdef double ll = width * width * row[L_SIZE] * row[L_SIZE]
    cdef double mm = width * width * row[M_SIZE] * row[M_SIZE]
    ll += covariance(row + L_AXIS, row + L_AXIS, v)
    mm += covariance(row + M_AXIS, row + M_AXIS, v)
    cdef double lm = -fabs(covariance(row + L_AXIS, row + M_AXIS, v))  # the sign is fitted
    cdef double beyond = k - locus.cap_start, cap = width * locus.cap_size, room = 1
    if nearest == 0 and beyond < 0:
        room -= beyond * beyond / (cap * cap + covariance(row + K_AXIS, row + K_AXIS, v))
    cdef bint outside = mm * l * l - 2 * lm * l * m + ll * m * m > room * (ll * mm - lm * lm)
    return Outlier(outside, (l > 0) & (k + row[ALONG] > 0))


cdef double upper_limit(const Locus* locus, const Source* source) noexcept nogil:
    """The magnitude of the flux plus four times its error, in the locus's bluest band.

    Its sinh, cosh and asinh are written out, so that they take one exp and one log.
    """
    cdef double dust = source.dust[locus.band], error = sqrt(source.v[locus.band])
    cdef double e = exp(-(source.m[locus.band] + dust) / POGSON - locus.log_softening)
    cdef double flux = (e - 1 / e) / 2 + SIGMAS * error / POGSON * (e + 1 / e) / 2
    return -POGSON * (log(flux + sqrt(flux * flux + 1)) + locus.log_softening) - dust


cdef bint is_outlier(
    const Locus* locus, const Source* source, double width, bint on_either_side
) noexcept nogil:
    """If the bluest band is undetected, the first colour is only a lower bound (fitted)."""
    cdef Py_ssize_t i, band = locus.band
    cdef double colours[3]
    cdef double v[4]
    for i in range(3):
        colours[i] = source.m[band + i] - source.m[band + i + 1]
    for i in range(4):
        v[i] = source.v[band + i]

    cdef bint is_detected = v[0] <= UNDETECTED * UNDETECTED
    if not is_detected:
        colours[0], v[0] = upper_limit(locus, source) - source.m[band + 1], 0
    cdef Outlier found = against_locus(locus, colours, v, width)
    if (not found.outside) | (found.on_galaxy_side & (not on_either_side)):
        return False
    if is_detected:
        return True

    cdef double bound = colours[0]
    for i in range(locus.points):
        colours[0] = locus.rows[i * COLUMNS + COLOURS]
        if colours[0] > bound and not against_locus(locus, colours, v, width).outside:
            return False
    return True


cdef inline bint beyond_ugri(const Locus* ugri, const Source* source) noexcept nogil:
    """The cut on the galaxies' side is applied to point sources too (fitted)."""
    return is_outlier(ugri, source, 1, False)


cdef inline bint error_under(const Source* source, int band, double limit) noexcept nogil:
    return source.v[band] < limit * limit


cdef unsigned char flags_of(
    const Source* source, const Locus* ugri, const Locus* griz, bint first_only
) noexcept nogil:
    """The cuts that cost least come first, since with `first_only` one flag ends the search."""
    cdef const double* m = &source.m[0]
    cdef double ug = m[U] - m[G], gr = m[G] - m[R], ri = m[R] - m[I], iz = m[I] - m[Z]
    if not 15.0 < m[I] < 20.2:
        return 0
    if -0.8 < ug < 0.7 and -0.8 < gr < -0.1 and -0.6 < ri < -0.1 and -1.0 < iz < -0.1:
        return 0  # white dwarfs
    if 0.7 < ug < 1.4 and -0.5 < gr < 0.0 and -0.5 < ri < 0.2 and -0.4 < iz < 0.2:
        return 0  # A stars
    if -0.3 < gr < 1.25 and 0.6 < ri < 2.0 and 0.4 < iz < 1.2 and error_under(source, G, 0.2):
        return 0  # white dwarfs with M stars

    cdef unsigned char flags = 0
    cdef bint good_i = error_under(source, I, 0.2)
    if (
        (good_i and (ug > 1.5 or m[U] > 20.6) and gr > 0.7 and -1.0 < iz < 0.25
            and (gr > 2.1 or ri < 0.44 * gr - 0.358))
        or (good_i and m[U] > 21.5 and m[G] > 21.0 and ri > 0.6 and -1.0 < iz < 0.52 * ri - 0.412)
        or (m[U] > 20.6 and ug > 1.5 and gr < 1.2 and ri < 0.3 and iz > -1.0 and gr < 0.44 * ug - 0.56)
    ):
        flags = HIZ_BIT
    if flags and first_only:
        return flags

    # This is Krogager's correction of their equation 1, which as printed does not give the flags.
    cdef bint low_redshift = gr < 1.0 and (m[I] >= 19.1 if ug < 0.8 else ug < 2.5)
    cdef bint ultraviolet = ug < 0.6 and error_under(source, U, 0.1) and error_under(source, G, 0.1)
    cdef bint red = ug > 1.5 and error_under(source, U, 0.2) and error_under(source, G, 0.2)
    if not flags and (
        (not low_redshift and is_outlier(griz, source, 1, True))
        or (red and beyond_ugri(ugri, source))
    ):
        flags = HIZ_BIT
    if (flags and first_only) or m[I] >= 19.1:
        return flags

    if ultraviolet or beyond_ugri(ugri, source):
        return flags | LOWZ_BIT
    if 0.6 < ug < 1.5 and 0.0 < gr < 0.2 and -0.1 < ri < 0.4 and -0.1 < iz < 0.4:
        return flags | (MID_Z_BIT if is_outlier(ugri, source, 0.5, True) else 0)
    return flags


def select(
    const double[:, :] magnitudes,  # (objects, 5) as observed
    const double[:, :] errors,  # (objects, 5)
    const double[:] a_u,  # (objects,)
    const double[:, ::1] ugri,  # (points, COLUMNS)
    const unsigned char[:, ::1] ugri_cells,  # (cells, 2)
    const double[:, ::1] griz,
    const unsigned char[:, ::1] griz_cells,
    const double[::1] softening,  # (5,) maggies
    const double[::1] extinction,  # (5,) relative to u
    bint first_only,  # stop at HIZ, if it matters only whether an object is a target
    unsigned char[::1] flags,  # (objects,) out
):
    cdef Py_ssize_t i, count = flags.shape[0]
    if not (
        magnitudes.shape[0] == errors.shape[0] == a_u.shape[0] == count
        and magnitudes.shape[1] == errors.shape[1] == softening.shape[0] == extinction.shape[0] == 5
        and ugri.shape[1] == griz.shape[1] == COLUMNS
        and ugri_cells.shape[0] == griz_cells.shape[0] == LONG_SIDE * SHORT_SIDE * SHORT_SIDE
        and ugri_cells.shape[1] == griz_cells.shape[1] == 2
    ):
        raise ValueError("the arrays' shapes do not agree")
    cdef Locus blue = Locus(
        &ugri[0, 0], &ugri_cells[0, 0], ugri.shape[0], U, -0.05, 0.2, log(softening[U])
    )
    cdef Locus red = Locus(
        &griz[0, 0], &griz_cells[0, 0], griz.shape[0], G, -0.3, 0.5, log(softening[G])
    )
    cdef Source source
    cdef double dust, error
    cdef int band
    with nogil:
        for i in range(count):
            for band in range(5):
                dust, error = a_u[i] * extinction[band], errors[i, band]
                source.dust[band] = dust
                source.m[band] = magnitudes[i, band] - dust
                source.v[band] = error * error + 0.0075 * 0.0075 + 0.15 * 0.15 * dust * dust
            flags[i] = flags_of(&source, &blue, &red, first_only)

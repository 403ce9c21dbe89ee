# cython: language_level=3, boundscheck=False, wraparound=False, cdivision=True
"""The quasar colour selection of Richards et al. 2002, for radio-quiet point sources.

"Fitted" marks what is there because it reproduces the real target flags, and is not in their paper.
"""

from libc.math cimport asinh, fabs, log, sinh, sqrt

cdef enum:
    U, G, R, I, Z

cdef enum:  # the columns of a locus, as target_flags.py lays them out
    ALONG = 0
    COLOURS = 1
    L_AXIS = 4
    M_AXIS = 7
    K_AXIS = 10
    L_SIZE = 13
    M_SIZE = 14
    COLUMNS = 15

cdef enum:
    HIZ_BIT = 1
    LOWZ_BIT = 2
    MID_Z_BIT = 4  # would be LOWZ, if it is among the one in ten that are sampled

HIZ, LOWZ, MID_Z = HIZ_BIT, LOWZ_BIT, MID_Z_BIT

cdef double POGSON = 2.5 / log(10)
cdef double SIGMAS = 4
cdef double UNDETECTED = 0.217  # an error this large is under 5 sigma; fitted

cdef struct Locus:
    const double* rows
    Py_ssize_t points
    int band  # its bluest
    double cap_start, cap_size  # of the half ellipsoid on its blue end

cdef struct Source:
    double m[5]  # dereddened
    double s[5]  # inflated errors
    double dust[5]
    const double* softening

cdef struct Outlier:
    double q  # over 1 outside the locus
    bint on_galaxy_side


cdef inline double dot(const double* a, const double* b) noexcept nogil:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


cdef inline double covariance(const double* x, const double* y, const double* s) noexcept nogil:
    """Of the colours along two axes, at 4 sigma, from the errors of their four bands."""
    return SIGMAS * SIGMAS * (
        s[0] * s[0] * x[0] * y[0]
        + s[1] * s[1] * (x[1] - x[0]) * (y[1] - y[0])
        + s[2] * s[2] * (x[2] - x[1]) * (y[2] - y[1])
        + s[3] * s[3] * x[2] * y[2]
    )


cdef Outlier against_locus(
    const Locus* locus, const double* colours, const double* s, double width
) noexcept nogil:
    cdef Py_ssize_t i, j, nearest = 0
    cdef double d[3]
    cdef double distance, least = 1e300
    for i in range(locus.points):
        for j in range(3):
            d[j] = colours[j] - locus.rows[i * COLUMNS + COLOURS + j]
        distance = dot(d, d)
        nearest = i if distance < least else nearest
        least = min(distance, least)

    cdef const double* row = locus.rows + nearest * COLUMNS
    for j in range(3):
        d[j] = colours[j] - row[COLOURS + j]
    cdef double l = dot(d, row + L_AXIS), m = dot(d, row + M_AXIS), k = dot(d, row + K_AXIS)
    cdef double ll = width * width * row[L_SIZE] * row[L_SIZE]
    cdef double mm = width * width * row[M_SIZE] * row[M_SIZE]
    ll += covariance(row + L_AXIS, row + L_AXIS, s)
    mm += covariance(row + M_AXIS, row + M_AXIS, s)
    cdef double lm = -fabs(covariance(row + L_AXIS, row + M_AXIS, s))  # the sign is fitted
    cdef double q = (mm * l * l - 2 * lm * l * m + ll * m * m) / (ll * mm - lm * lm)
    cdef double beyond = k - locus.cap_start, cap = width * locus.cap_size
    if nearest == 0 and beyond < 0:
        q += beyond * beyond / (cap * cap + covariance(row + K_AXIS, row + K_AXIS, s))
    return Outlier(q, l > 0 and k + row[ALONG] > 0)


cdef double upper_limit(const Source* source, int band) noexcept nogil:
    """The magnitude of the flux plus four times its error."""
    cdef double offset = log(source.softening[band])
    cdef double flux = sinh(-(source.m[band] + source.dust[band]) / POGSON - offset)
    flux += SIGMAS * source.s[band] / POGSON * sqrt(flux * flux + 1)
    return -POGSON * (asinh(flux) + offset) - source.dust[band]


cdef Outlier outlier(const Locus* locus, const Source* source, double width) noexcept nogil:
    """If the bluest band is undetected, the first colour is only a lower bound (fitted)."""
    cdef int j, band = locus.band
    cdef double colours[3]
    cdef double s[4]
    for j in range(3):
        colours[j] = source.m[band + j] - source.m[band + j + 1]
    for j in range(4):
        s[j] = source.s[band + j]
    if s[0] <= UNDETECTED:
        return against_locus(locus, colours, s, width)

    cdef double bound = upper_limit(source, band) - source.m[band + 1]
    colours[0], s[0] = bound, 0
    cdef Outlier result = against_locus(locus, colours, s, width)
    cdef Py_ssize_t i
    for i in range(locus.points):
        colours[0] = locus.rows[i * COLUMNS + COLOURS]
        if colours[0] > bound and result.q > 1:
            result.q = min(result.q, against_locus(locus, colours, s, width).q)
    return result


cdef inline bint beyond_ugri(const Locus* ugri, const Source* source) noexcept nogil:
    """The cut on the galaxies' side is applied to point sources too (fitted)."""
    cdef Outlier result = outlier(ugri, source, 1)
    return result.q > 1 and not result.on_galaxy_side


cdef unsigned char flags_of(const Source* source, const Locus* ugri, const Locus* griz) noexcept nogil:
    cdef const double* m = &source.m[0]
    cdef const double* s = &source.s[0]
    cdef double ug = m[U] - m[G], gr = m[G] - m[R], ri = m[R] - m[I], iz = m[I] - m[Z]
    if not 15.0 < m[I] < 20.2:
        return 0
    if -0.8 < ug < 0.7 and -0.8 < gr < -0.1 and -0.6 < ri < -0.1 and -1.0 < iz < -0.1:
        return 0  # white dwarfs
    if 0.7 < ug < 1.4 and -0.5 < gr < 0.0 and -0.5 < ri < 0.2 and -0.4 < iz < 0.2:
        return 0  # A stars
    if -0.3 < gr < 1.25 and 0.6 < ri < 2.0 and 0.4 < iz < 1.2 and s[G] < 0.2:
        return 0  # white dwarfs with M stars

    cdef unsigned char flags = 0
    if m[I] < 19.1:
        if (ug < 0.6 and s[U] < 0.1 and s[G] < 0.1) or beyond_ugri(ugri, source):
            flags = LOWZ_BIT
        elif 0.6 < ug < 1.5 and 0.0 < gr < 0.2 and -0.1 < ri < 0.4 and -0.1 < iz < 0.4:
            flags = MID_Z_BIT if outlier(ugri, source, 0.5).q > 1 else 0

    # This is Krogager's correction of their equation 1, which as printed does not give the flags.
    cdef bint low_redshift = gr < 1.0 and (m[I] >= 19.1 if ug < 0.8 else ug < 2.5)
    if (
        (s[I] < 0.2 and (ug > 1.5 or m[U] > 20.6) and gr > 0.7 and -1.0 < iz < 0.25
            and (gr > 2.1 or ri < 0.44 * gr - 0.358))
        or (s[I] < 0.2 and m[U] > 21.5 and m[G] > 21.0 and ri > 0.6 and -1.0 < iz < 0.52 * ri - 0.412)
        or (m[U] > 20.6 and ug > 1.5 and gr < 1.2 and ri < 0.3 and iz > -1.0 and gr < 0.44 * ug - 0.56)
        or (not low_redshift and outlier(griz, source, 1).q > 1)
        or (ug > 1.5 and s[U] < 0.2 and s[G] < 0.2 and beyond_ugri(ugri, source))
    ):
        flags |= HIZ_BIT
    return flags


def select(
    const double[:, ::1] magnitudes,  # (objects, 5) as observed
    const double[:, ::1] errors,  # (objects, 5)
    const double[:] a_u,  # (objects,)
    const double[:, ::1] ugri,  # (points, COLUMNS)
    const double[:, ::1] griz,
    const double[::1] softening,  # (5,) maggies
    const double[::1] extinction,  # (5,) relative to u
    unsigned char[::1] flags,  # (objects,) out
):
    cdef Py_ssize_t i, count = flags.shape[0]
    if not (
        magnitudes.shape[0] == errors.shape[0] == a_u.shape[0] == count
        and magnitudes.shape[1] == errors.shape[1] == softening.shape[0] == extinction.shape[0] == 5
        and ugri.shape[1] == griz.shape[1] == COLUMNS
    ):
        raise ValueError("the arrays' shapes do not agree")
    cdef Locus blue = Locus(&ugri[0, 0], ugri.shape[0], U, -0.05, 0.2)
    cdef Locus red = Locus(&griz[0, 0], griz.shape[0], G, -0.3, 0.5)
    cdef Source source
    cdef double dust, error
    cdef int band
    source.softening = &softening[0]
    with nogil:
        for i in range(count):
            for band in range(5):
                dust, error = a_u[i] * extinction[band], errors[i, band]
                source.dust[band] = dust
                source.m[band] = magnitudes[i, band] - dust
                source.s[band] = sqrt(error * error + 0.0075 * 0.0075 + 0.15 * 0.15 * dust * dust)
            flags[i] = flags_of(&source, &blue, &red)

// Sums over many neurons, in the order that the reference back end gives them.

// Every partition makes all the partial sums of a pooled term for itself.
INLINE __global double *partial_sums(const Place *p, __global const Pool *pool) {
    return IN_STATE(double, pool->partial_sums) + p->partition * pool->classes * PARTIAL_SUMS;
}

INLINE void sum_classes(const Place *p, __global const Pool *pool) {
    __global const uint *bounds = IN_STATE(const uint, pool->member_bounds);
    __global double *partial = partial_sums(p, pool);
    for (uint k = p->thread; k < pool->classes * PARTIAL_SUMS; k += THREADS) {
        double sum = 0.0;
        const uint first = bounds[k / PARTIAL_SUMS] + k % PARTIAL_SUMS, end = bounds[k / PARTIAL_SUMS + 1];
        for (uint place = first; place < end; place += PARTIAL_SUMS) {
            sum += IN_STATE(FOREIGN const double, pool->factors)[IN_STATE(const uint, pool->members)[place]];
        }
        partial[k] = sum;
    }
}

// As `SourceClasses::summed_afresh`.
INLINE double summed_afresh(const Place *p, __global const Pool *pool, uint target, double own_coupling) {
    FOREIGN __global const double *factors = IN_STATE(const double, pool->factors);
    __global const uint *bounds = IN_STATE(const uint, pool->coupling_bounds) + target;
    double sum = 0.0;
    for (uint k = bounds[0]; k < bounds[1]; k++) {
        const Coupling coupling = IN_STATE(const Coupling, pool->couplings)[k];
        __global const uint *ends = IN_STATE(const uint, pool->member_bounds) + coupling.source_class;
        double others = 0.0;
        for (uint place = ends[0]; place < ends[1]; place++) {
            const uint member = IN_STATE(const uint, pool->members)[place];
            if (member == target) own_coupling += coupling.strength;
            else others += factors[member];
        }
        sum += coupling.strength * others;
    }
    return sum + own_coupling * factors[target];
}

INLINE double pooled(const Place *p, __global const Pool *pool, uint target) {
    __global const double *partial = partial_sums(p, pool);
    __global const uint *bounds = IN_STATE(const uint, pool->coupling_bounds) + target;
    double sum = 0.0;
    for (uint k = bounds[0]; k < bounds[1]; k++) {
        const Coupling coupling = IN_STATE(const Coupling, pool->couplings)[k];
        double total = 0.0;
        UNROLL for (uint j = 0; j < PARTIAL_SUMS; j++) total += partial[coupling.source_class * PARTIAL_SUMS + j];
        sum += coupling.strength * total;
    }
    const Correction correction = IN_STATE(const Correction, pool->corrections)[target];
    if (!correction.is_needed) return sum;
    const double own = correction.coupling * IN_STATE(FOREIGN const double, pool->factors)[target];
    return fabs(own) > MOST_CANCELLED * fabs(sum + own) ? summed_afresh(p, pool, target, correction.coupling) : sum + own;
}

// As `base::analysis::Running`.
typedef struct {
    double sum, count, present, mean, least, least_at, greatest, greatest_at;
} Running;

// With `is_of_squares`, it is about the values' squared distances from `centre`.
INLINE Running run_through(FOREIGN __global const double *values, uint length, bool is_of_squares, double centre) {
    Running all = {0.0, 0.0, 0.0, 0.0, NOT_A_NUMBER, NOT_A_NUMBER, NOT_A_NUMBER, NOT_A_NUMBER};
    for (uint k = 0; k < length; k++) {
        double value = values[k];
        if (value != value) continue;
        if (is_of_squares) value = (value - centre) * (value - centre);
        if (all.present == 0.0 || value < all.least) all.least = value, all.least_at = k;
        if (all.present == 0.0 || value > all.greatest) all.greatest = value, all.greatest_at = k;
        all.sum += value;
        all.count += value != 0.0;
        all.present += 1.0;
    }
    all.mean = all.least == all.greatest ? all.least : all.sum / all.present;
    return all;
}

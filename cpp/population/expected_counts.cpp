#include "population/expected_counts.hpp"

#include <algorithm>
#include <cmath>

#include "core/dispatch.hpp"

namespace balcore {

void expected_counts(const BinnedSample& sample, const std::vector<Matrix<const double>>& factors,
                     Matrix<double> counts) {
  std::fill_n(counts.data, counts.rows * counts.columns, 0.0);
  std::vector<double> scores(counts.columns, 1.0);
  simd::dispatch([&](auto) BALCORE_KERNEL {
    for (Index j = 0; j < sample.log_weights.size(); ++j) {
      double log_weight = sample.log_weights[j];
      double* next = scores.data() + 1;
      for (Index k = 0; k < sample.levels.columns; ++k) {
        const Span<const double> row = factors[k].row(sample.levels(j, k));
        log_weight += row[0];
        for (Index p = 1; p < row.size(); ++p) *next++ = row[p];
      }
      const double weight = std::exp(log_weight);
      for (const std::int32_t bin : sample.bins.row(j)) {
        double* __restrict total = &counts(bin, 0);
        for (Index p = 0; p < counts.columns; ++p) total[p] += weight * scores[p];
      }
    }
  });
}

}  // namespace balcore

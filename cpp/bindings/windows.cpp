#include "spectra/windows.hpp"

#include "bindings/arrays.hpp"

namespace balcore::bindings {
namespace {

Windows windows_of(Inputs& inputs, const Batch& batch, py::handle first, Index count) {
  constexpr Index far = Index{1} << 40;
  const Windows windows{inputs.vector<Index>(first, "first", batch.size()), count};
  for (const Index pixel : windows.first)
    require(-far < pixel && pixel < far, "first", "is absurd");
  require(0 <= count && count < far, "count", "is absurd");
  return windows;
}

template <auto average>
py::array snr_in_windows(py::handle source, py::handle first, Index count, Index threads) {
  Inputs inputs;
  const Batch batch = inputs.batch(source);
  const Windows windows = windows_of(inputs, batch, first, count);
  Output<float> snr(batch.size());
  unlocked([&] { average(batch, windows, snr.span, threads); });
  return snr.array;
}

py::array snr_of_samples(py::handle source, Index samples, Index threads) {
  Inputs inputs;
  const Batch batch = inputs.batch(source);
  require(samples > 0, "samples", "must be positive");
  Output<float> snr(batch.size());
  unlocked([&] { sampled_snr(batch, samples, snr.span, threads); });
  return snr.array;
}

py::array sums_in_windows(py::handle source, py::handle first, Index count, py::handle values,
                          py::handle weights, Index threads) {
  Inputs inputs;
  const Batch batch = inputs.batch(source);
  const Windows windows = windows_of(inputs, batch, first, count);
  const auto value = inputs.vector<float>(values, "values", batch.flux.size());
  const auto weight = inputs.vector<float>(weights, "weights", batch.flux.size());
  Output<WeightedSum> sums(batch.size());
  unlocked([&] { window_sums(batch, windows, value, weight, sums.span, threads); });
  return sums.array;
}

// From the pool, so that it costs no page faults.
py::array copy(py::handle source) {
  Inputs inputs;
  const auto values = inputs.vector<float>(source, "values");
  Output<float> result(values.size());
  unlocked([&] { std::copy(values.begin(), values.end(), result.span.begin()); });
  return result.array;
}

void mend(py::handle source, py::handle first, Index count, float threshold,
          py::array_t<float, py::array::c_style> ratio, Index threads) {
  Inputs inputs;
  const Batch batch = inputs.batch(source);
  const Windows windows = windows_of(inputs, batch, first, count);
  require(ratio.size() == batch.flux.size(), "ratio", "has the wrong length");
  const Span<float> values{ratio.mutable_data(), ratio.size()};
  unlocked([&] { mend_high_pixels(batch, windows, threshold, values, threads); });
}

}  // namespace

void bind_windows(py::module_& module) {
  PYBIND11_NUMPY_DTYPE(WeightedSum, signal, weight);
  module.def("copy", copy, "values"_a);
  module.def("window_snr", snr_in_windows<window_snr>, "batch"_a, "first"_a, "count"_a,
             "threads"_a = 1);
  module.def("window_mean_snr", snr_in_windows<window_mean_snr>, "batch"_a, "first"_a, "count"_a,
             "threads"_a = 1);
  module.def("sampled_snr", snr_of_samples, "batch"_a, "samples"_a, "threads"_a = 1);
  module.def("window_sums", sums_in_windows, "batch"_a, "first"_a, "count"_a, "values"_a,
             "weights"_a, "threads"_a = 1);
  module.def("mend_high_pixels", mend, "batch"_a, "first"_a, "count"_a, "threshold"_a,
             "ratio"_a.noconvert(), "threads"_a = 1);
}

}  // namespace balcore::bindings

#include "bindings/arrays.hpp"
#include "spectra/fillers.hpp"
#include "spectra/noise.hpp"
#include "spectra/resample.hpp"

namespace balcore::bindings {
namespace {

Observed observed(py::handle source, Inputs& inputs) {
  const auto wavelength = inputs.attribute<double>(source, "wavelength");
  return {wavelength, inputs.attribute<double>(source, "flux", wavelength.size()),
          inputs.attribute<double>(source, "ivar", wavelength.size())};
}

py::array_t<Index> find_usable(py::handle spectrum) {
  Inputs inputs;
  return to_array(usable_pixels(observed(spectrum, inputs)));
}

py::tuple resample_spectra(const py::sequence& sources, double step, double shortest,
                           double longest, Index threads) {
  require(step > 0 && shortest > 0 && longest > shortest, "the grid",
          "must be positive and rising");
  const Grid grid{step, shortest, longest};
  Inputs inputs;
  std::vector<Observed> spectra;
  for (const py::object source : sources) spectra.push_back(observed(source, inputs));
  const Index count = static_cast<Index>(spectra.size());
  const std::vector<Placement> placements = unlocked([&] { return place(spectra, grid); });

  Output<Index> offsets(count + 1);
  Output<double> origin(count);
  offsets.span[0] = 0;
  for (Index i = 0; i < count; ++i) {
    offsets.span[i + 1] = offsets.span[i] + placements[i].pixels;
    origin.span[i] = placements[i].origin;
  }
  Output<float> flux(offsets.span[count]), ivar(offsets.span[count]);
  Output<Resampled> results(count);
  unlocked([&] {
    resample(spectra, placements, grid, offsets.span, flux.span, ivar.span, results.span, threads);
  });
  return py::make_tuple(offsets.array, origin.array, flux.array, ivar.array, results.array);
}

// Called for every Spectrum, so it makes no array unless it finds something.
py::object find_fillers(py::handle flux_values, py::handle ivar_values, Index neighbours,
                        double probability, double least_swing, Index least_turns,
                        double least_trough_error, double least_error) {
  require(neighbours > 0, "neighbours", "must be positive");
  const FillerRule rule{neighbours,  probability,        least_swing,
                        least_turns, least_trough_error, least_error};
  Inputs inputs;
  const auto flux = inputs.vector<double>(flux_values, "flux");
  const auto ivar = inputs.vector<double>(ivar_values, "ivar", flux.size());
  const std::vector<Index> gaps = filled_gaps(flux, ivar, rule);
  const std::vector<Index> nulls = null_errors(flux, ivar, rule);
  if (gaps.empty() && nulls.empty()) return py::none();
  return py::make_tuple(to_array(gaps), to_array(nulls));
}

py::tuple correct_batch(py::handle source, py::handle windows, py::handle rule, Index threads) {
  Inputs inputs;
  const Batch batch = inputs.batch(source);
  const NoiseRule parameters{inputs.matrix<double>(windows, "windows", any_size, 2),
                             field_at_least(2, rule, "block"),
                             field<float>(rule, "structure"),
                             field<float>(rule, "white"),
                             field<float>(rule, "tolerance"),
                             field<float>(rule, "sigmas"),
                             field<float>(rule, "noiseless"),
                             field<float>(rule, "spike_sigmas"),
                             field<float>(rule, "spike_contrast"),
                             field<float>(rule, "straight"),
                             field_at_least(1, rule, "gap_pixels")};
  Output<float> ivar(batch.flux.size()), scale(batch.size());
  unlocked([&] { correct_noise(batch, parameters, ivar.span, scale.span, threads); });
  return py::make_tuple(ivar.array, scale.array);
}

}  // namespace

void bind_spectra(py::module_& module) {
  PYBIND11_NUMPY_DTYPE(Resampled, scale, coarseness);
  module.attr("SKY") = flag::sky;
  module.attr("NARROW") = flag::narrow;
  module.attr("BROAD") = flag::broad;
  module.attr("DIP") = flag::dip;
  module.attr("MANUAL") = flag::manual;
  module.attr("UNABSORBED") = flag::unabsorbed;
  module.def("resample", resample_spectra, "spectra"_a, "step"_a, "shortest"_a, "longest"_a,
             "threads"_a = 1);
  module.def("usable_pixels", find_usable, "spectrum"_a);
  module.def("find_fillers", find_fillers, "flux"_a, "ivar"_a, "neighbours"_a, "probability"_a,
             "least_swing"_a, "least_turns"_a, "least_trough_error"_a, "least_error"_a);
  module.def("correct_noise", correct_batch, "batch"_a, "windows"_a, "rule"_a, "threads"_a = 1);
}

}  // namespace balcore::bindings

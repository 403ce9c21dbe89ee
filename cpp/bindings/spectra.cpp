#include "bindings/arrays.hpp"
#include "spectra/resample.hpp"

namespace balcore::bindings {
namespace {

py::tuple resample_spectra(const py::sequence& sources, double step, double shortest,
                           double longest, Index threads) {
  require(step > 0 && shortest > 0 && longest > shortest, "the grid",
          "must be positive and rising");
  const Grid grid{step, shortest, longest};
  Inputs inputs;
  std::vector<Observed> spectra;
  for (const py::object source : sources) {
    const auto wavelength = inputs.attribute<double>(source, "wavelength");
    spectra.push_back({wavelength, inputs.attribute<double>(source, "flux", wavelength.size()),
                       inputs.attribute<double>(source, "ivar", wavelength.size())});
  }
  const Index count = static_cast<Index>(spectra.size());
  const std::vector<Placement> placements = unlocked([&] { return place(spectra, grid, threads); });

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

}  // namespace

void bind_spectra(py::module_& module) {
  PYBIND11_NUMPY_DTYPE(Resampled, scale, coarseness);
  module.attr("SKY") = flag::sky;
  module.attr("NARROW") = flag::narrow;
  module.attr("BROAD") = flag::broad;
  module.attr("DIP") = flag::dip;
  module.attr("MANUAL") = flag::manual;
  module.def("resample", resample_spectra, "spectra"_a, "step"_a, "shortest"_a, "longest"_a,
             "threads"_a = 1);
}

}  // namespace balcore::bindings

#include "absorption/integrals.hpp"
#include "absorption/trough_edges.hpp"
#include "bindings/arrays.hpp"

namespace balcore::bindings {
namespace {

Span<const Index> spectra_in(Inputs& inputs, const Batch& batch, py::handle source, Index count) {
  const auto spectra = inputs.vector<Index>(source, "spectrum", count);
  for (const Index i : spectra) require(0 <= i && i < batch.size(), "spectrum", "is out of range");
  return spectra;
}

// Checks the `spectrum`, `blue` and `red` of some stretches, and calls visit with them.
template <class Visit>
void each_stretch(Inputs& inputs, const Batch& batch, py::handle source, const Visit& visit) {
  const auto spectra = spectra_in(inputs, batch, source.attr("spectrum"), any_size);
  const auto blue = inputs.attribute<double>(source, "blue", spectra.size());
  const auto red = inputs.attribute<double>(source, "red", spectra.size());
  for (Index i = 0; i < spectra.size(); ++i) {
    require(-1e9 < blue[i] && blue[i] < red[i] && red[i] < 1e9, "blue", "must be below red");
    visit(spectra[i], blue[i], red[i]);
  }
}

py::array widen(py::handle source, py::handle ratios, py::handle continuum_error,
                py::handle troughs, py::handle depths, py::handle rule) {
  Inputs inputs;
  const Batch batch = inputs.batch(source);
  const Normalised normalised = inputs.normalised(ratios, batch);
  const auto error = inputs.vector<float>(continuum_error, "continuum_error", batch.flux.size());
  std::vector<Index> spectra;
  std::vector<Edges> edges;
  each_stretch(inputs, batch, troughs, [&](Index spectrum, double blue, double red) {
    spectra.push_back(spectrum);
    edges.push_back({blue, red});
  });
  const auto depth = inputs.vector<float>(depths, "depth", static_cast<Index>(edges.size()));
  const WingRule wings{field_at_least(1, rule, "wing_reach"), field<float>(rule, "faintest_wing"),
                       field<float>(rule, "wing_sigmas"),     field_at_least(0, rule, "margin"),
                       field<float>(rule, "hidden_wing"),     field<float>(rule, "flank_doubt")};
  unlocked([&] { widen_troughs(batch, normalised, error, spectra, depth, wings, edges); });
  return to_array(edges);
}

py::array integrate(py::handle source, py::handle ratios, py::handle continuum_error,
                    py::handle stretches, py::handle partners, py::handle forests,
                    py::handle rule) {
  Inputs inputs;
  const Batch batch = inputs.batch(source);
  const Normalised normalised = inputs.normalised(ratios, batch);
  const auto error = inputs.vector<float>(continuum_error, "continuum_error", batch.flux.size());
  std::vector<Window> windows;
  each_stretch(inputs, batch, stretches, [&](Index spectrum, double blue, double red) {
    windows.push_back({spectrum, spectrum, blue, red, 0});
  });
  const auto partner = spectra_in(inputs, batch, partners, static_cast<Index>(windows.size()));
  const auto forest = inputs.vector<double>(forests, "forest", partner.size());
  for (Index w = 0; w < partner.size(); ++w)
    windows[w].partner = partner[w], windows[w].forest = forest[w];
  const IntegralRule parameters{field<double>(rule, "pixel_width"),
                                field_at_least(1, rule, "flank"), field<double>(rule, "bin_noise"),
                                field_at_least(1, rule, "widest_bin"),
                                field<double>(rule, "forest_end")};
  require(parameters.bin_noise > 0, "bin_noise", "must be positive");
  Output<Integrals> results(partner.size());
  unlocked([&] { integrate_windows(batch, normalised, error, windows, parameters, results.span); });
  return results.array;
}

}  // namespace

void bind_absorbers(py::module_& module) {
  PYBIND11_NUMPY_DTYPE(Edges, blue, red);
  PYBIND11_NUMPY_DTYPE(Integrals, covered, spanned, area, area_error, width, width_error,
                       width_noise, centre, centre_error, depth, depth_error, tau, tau_error,
                       darkest);
  module.def("widen_troughs", widen, "batch"_a, "normalised"_a, "continuum_error"_a, "troughs"_a,
             "depth"_a, "rule"_a);
  module.def("integrate_windows", integrate, "batch"_a, "normalised"_a, "continuum_error"_a,
             "windows"_a, "partner"_a, "forest"_a, "rule"_a);
}

}  // namespace balcore::bindings

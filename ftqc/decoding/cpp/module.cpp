// The Python bindings of `ftqc.decoding.core`, which core.pyi documents.
#include <nanobind/nanobind.h>
#include <nanobind/ndarray.h>
#include <nanobind/stl/optional.h>
#include <nanobind/stl/pair.h>
#include <nanobind/stl/vector.h>

#include <chrono>
#include <memory>

#include "solver.h"

namespace nb = nanobind;

namespace ftqc {
namespace {

template <class T, int DIMENSIONS = 1>
using InputArray = nb::ndarray<const T, nb::ndim<DIMENSIONS>, nb::c_contig, nb::device::cpu>;
using OutputArray = nb::ndarray<nb::numpy, Index, nb::ndim<1>>;

template <class T>
std::span<const T> to_span(const InputArray<T>& array) {
    return {array.data(), array.size()};
}

// Return a NumPy array that takes ownership of `values`.
OutputArray to_numpy(std::vector<Index> values) {
    auto storage = std::make_unique<std::vector<Index>>(std::move(values));
    nb::capsule owner(storage.get(), [](void* pointer) noexcept {
        delete static_cast<std::vector<Index>*>(pointer);
    });
    std::vector<Index>* buffer = storage.release();
    return OutputArray(buffer->data(), {buffer->size()}, owner);
}

// An `InterruptCheck` that runs Python's signal handlers, such as for Ctrl-C, every 50 ms.
class SignalCheck {
public:
    void operator()() {
        if (Clock::now() - last_check_time_ < std::chrono::milliseconds(50)) return;
        nb::gil_scoped_acquire gil;
        if (PyErr_CheckSignals() != 0) throw nb::python_error();
        last_check_time_ = Clock::now();
    }

private:
    using Clock = std::chrono::steady_clock;
    Clock::time_point last_check_time_ = Clock::now();
};

struct InvalidSyndromeError : std::runtime_error {
    InvalidSyndromeError() : std::runtime_error("no set of faults fires a shot's detectors") {}
};

class Decoder {
public:
    Decoder(const InputArray<std::int32_t>& row_starts, const InputArray<std::int32_t>& detectors,
            const InputArray<double>& probabilities, const InputArray<std::uint64_t>& labels,
            Index first_detector, Index end_detector, bool thorough, bool penalize_fault_count)
        : settings_(make_settings(thorough, penalize_fault_count)),
          prepared_({to_span(row_starts), to_span(detectors), to_span(probabilities),
                     to_span(labels), first_detector, end_detector},
                    SignalCheck{}),
          baseline_(prepared_.model, settings_),
          sparsity_(prepared_.model, settings_) {}

    std::pair<OutputArray, OutputArray> decode_batch(
        const InputArray<std::uint8_t, 2>& shots,
        std::optional<InstructionSet> instruction_set) const {
        std::vector<InstructionSet> supported = list_instruction_sets();
        InstructionSet selected = instruction_set.value_or(supported.back());
        check_argument(std::ranges::count(supported, selected) > 0,
                       "instruction_set must be one of list_instruction_sets()");
        check_argument(8 * shots.shape(1) >= prepared_.end_detector(),
                       "each row of shots must have at least end_detector bits");
        SparseMatrix solutions = solve_shots(shots, selected);
        return {to_numpy(std::move(solutions.row_starts)), to_numpy(std::move(solutions.columns))};
    }

private:
    Settings settings_;
    PreparedModel prepared_;
    ZeroSyndromeBeliefs baseline_;
    SparsityClassifier sparsity_;

    // Return a matrix of shots × input faults. Other Python threads can run meanwhile.
    SparseMatrix solve_shots(const InputArray<std::uint8_t, 2>& shots,
                             InstructionSet instruction_set) const {
        nb::gil_scoped_release released_gil;
        InterruptCheck check_interrupt = SignalCheck{};
        Solver solver(prepared_, baseline_, sparsity_, settings_, instruction_set, check_interrupt);
        SparseMatrix solutions;
        for (std::size_t shot = 0; shot < shots.shape(0); ++shot) {
            check_interrupt();
            IndexSet syndrome = prepared_.read_syndrome(shots.data() + shot * shots.shape(1));
            std::optional<IndexSet> faults = solver.decode_syndrome(syndrome);
            if (!faults) throw InvalidSyndromeError();
            for (Index fault : prepared_.to_input_faults(*faults)) {
                solutions.columns.push_back(fault);
            }
            solutions.end_row();
        }
        return solutions;
    }
};

}  // namespace
}  // namespace ftqc

NB_MODULE(core, module) {
    using namespace ftqc;
    using namespace nb::literals;

    nb::exception<InvalidSyndromeError>(module, "InvalidSyndromeError", PyExc_ValueError);
    nb::enum_<InstructionSet>(module, "InstructionSet")
        .value("portable", InstructionSet::portable)
        .value("avx2", InstructionSet::avx2)
        .value("avx512", InstructionSet::avx512);
    module.def("list_instruction_sets", list_instruction_sets);
    nb::class_<Decoder>(module, "Decoder")
        .def(nb::init<const InputArray<std::int32_t>&, const InputArray<std::int32_t>&,
                      const InputArray<double>&, const InputArray<std::uint64_t>&, Index, Index,
                      bool, bool>(),
             "row_starts"_a, "detectors"_a, "probabilities"_a, "labels"_a, "first_detector"_a,
             "end_detector"_a, "thorough"_a, "penalize_fault_count"_a = false)
        .def("decode_batch", &Decoder::decode_batch, "shots"_a, "instruction_set"_a = nb::none());
}

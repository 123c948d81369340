// Belief propagation on one model, with a separate set of prior weights in each SIMD lane.
#pragma once

#include <bit>

#include "model.h"

#if defined(__GNUC__) && defined(__x86_64__)
#define FTQC_X86 1
#define FTQC_INLINE inline __attribute__((always_inline))
#else
#define FTQC_X86 0
#define FTQC_INLINE inline
#endif

namespace ftqc {

enum class InstructionSet { portable, avx2, avx512 };

// Return the instruction sets that this processor supports, slowest first.
inline std::vector<InstructionSet> list_instruction_sets() {
    std::vector<InstructionSet> supported{InstructionSet::portable};
#if FTQC_X86
    if (__builtin_cpu_supports("avx2")) supported.push_back(InstructionSet::avx2);
    if (__builtin_cpu_supports("avx512bw") && __builtin_cpu_supports("avx512vl")) {
        supported.push_back(InstructionSet::avx512);
    }
#endif
    return supported;
}

// The upper 16 bits of a float x are 128 * (127 + log2(x)), to within 0.09 in log2(x). So a shift
// converts between a weight and odds, and gives the same result with every instruction set.
constexpr Weight EXPONENT_BIAS = 127 * UNITS_PER_BIT;

// Return the odds of the less likely outcome of a fault with this `weight`, which are at most 1.
FTQC_INLINE float weight_to_odds(Weight weight) {
    Weight magnitude = static_cast<Weight>(weight < 0 ? -weight : weight);
    auto upper_bits = static_cast<std::uint16_t>(EXPONENT_BIAS - magnitude);
    return std::bit_cast<float>(std::uint32_t{upper_bits} << 16);
}

// The smallest odds that are distinguished from 0.
constexpr float MIN_ODDS = 0x1p-40f;

// Convert a `fraction` from 0 to 1 to units of 2^-14.
inline Weight to_fixed_point(double fraction) { return static_cast<Weight>(fraction * (1 << 14)); }

// Return the weight of `odds`, which are at least `MIN_ODDS`, times the fixed-point `scale`.
// Odds above 1 carry no information, and give 0.
FTQC_INLINE Weight odds_to_weight(float odds, Weight scale) {
    auto upper_bits = static_cast<Weight>(std::bit_cast<std::uint32_t>(odds) >> 16);
    Weight weight = std::max<Weight>(static_cast<Weight>(EXPONENT_BIAS - upper_bits), 0);
    return static_cast<Weight>(static_cast<Weight>(4 * weight) * scale >> 16);
}

template <Index LANE_COUNT>
class BeliefPropagator {
public:
    struct alignas(sizeof(Weight) * LANE_COUNT) WeightVector {
        Weight lanes[LANE_COUNT];
    };

    struct Detector {
        bool is_fired = false;
        float background_odds = MIN_ODDS;  // that a fault outside the model fires the detector
    };

    // For each fault, the prior weight before `propagate`, and the posterior weight after it.
    std::vector<WeightVector> weights;
    std::vector<Detector> detectors;
    // After `propagate`, what each detector would add to the weight of a fault outside the model.
    std::vector<WeightVector> evidence;

    BeliefPropagator(int sweep_count, double message_scale, InstructionSet instruction_set)
        : sweep_count_(sweep_count),
          message_scale_(to_fixed_point(message_scale)),
          instruction_set_(instruction_set) {}

    void propagate(const Model& model) {
        const SparseMatrix& faults_by_detector = model.faults_by_detector;
        messages_.assign(faults_by_detector.columns.size(), WeightVector{});
        evidence.resize(model.detector_count());
#if FTQC_X86
        if (instruction_set_ == InstructionSet::avx512) return run_with_avx512(faults_by_detector);
        if (instruction_set_ == InstructionSet::avx2) return run_with_avx2(faults_by_detector);
#endif
        run_sweeps(faults_by_detector);
    }

    // Return the hard decision of `lane`: the faults with a posterior probability above 0.5.
    IndexSet find_likely_faults(Index lane) const {
        IndexSet faults;
        for (Index fault = 0; fault < weights.size(); ++fault) {
            if (weights[fault].lanes[lane] < 0) faults.push_back(fault);
        }
        return faults;
    }

private:
    int sweep_count_;
    Weight message_scale_;
    [[maybe_unused]] InstructionSet instruction_set_;
    std::vector<WeightVector> messages_;  // from each detector to each of its faults

#if FTQC_X86
    __attribute__((target("avx512bw,avx512vl"))) void run_with_avx512(
        const SparseMatrix& faults_by_detector) {
        run_sweeps(faults_by_detector);
    }

    __attribute__((target("avx2"))) void run_with_avx2(const SparseMatrix& faults_by_detector) {
        run_sweeps(faults_by_detector);
    }
#endif

    // Update the detectors serially in time order, alternately forwards and backwards. Each update
    // uses the results of earlier ones, which converges much faster than a parallel schedule.
    FTQC_INLINE void run_sweeps(const SparseMatrix& faults_by_detector) {
        Index detector_count = faults_by_detector.row_count();
        for (int sweep = 0; sweep < sweep_count_; ++sweep) {
            for (Index step = 0; step < detector_count; ++step) {
                Index detector = sweep % 2 ? detector_count - 1 - step : step;
                WeightVector* messages = messages_.data() + faults_by_detector.row_starts[detector];
                update_detector(detector, faults_by_detector[detector], messages);
            }
        }
    }

    // Update the `messages` from `detector` to its `faults`. A message's sign says whether the hard
    // decisions of the other faults already give the detector's parity. The odds that this sign is
    // wrong are close to the sum of the odds that each of those decisions is wrong.
    FTQC_INLINE void update_detector(Index detector, std::span<const Index> faults,
                                     WeightVector* messages) {
        const float background_odds = detectors[detector].background_odds;
        const Weight scale = message_scale_;
        WeightVector* const posteriors = weights.data();
        float odds[LANE_COUNT] = {};
        Weight parity[LANE_COUNT];  // in the sign bit
        std::fill_n(parity, LANE_COUNT, static_cast<Weight>(detectors[detector].is_fired ? -1 : 0));
        for (std::size_t index = 0; index < faults.size(); ++index) {
            Weight* weight = posteriors[faults[index]].lanes;
            const Weight* message = messages[index].lanes;
#pragma omp simd
            for (Index lane = 0; lane < LANE_COUNT; ++lane) {
                weight[lane] = static_cast<Weight>(weight[lane] - message[lane]);
                odds[lane] += weight_to_odds(weight[lane]);
                parity[lane] ^= weight[lane];
            }
        }
        for (std::size_t index = 0; index < faults.size(); ++index) {
            Weight* weight = posteriors[faults[index]].lanes;
            Weight* message = messages[index].lanes;
#pragma omp simd
            for (Index lane = 0; lane < LANE_COUNT; ++lane) {
                Weight incoming = weight[lane];
                float other_odds = odds[lane] - weight_to_odds(incoming) + background_odds;
                Weight magnitude = odds_to_weight(other_odds, scale);
                Weight sign = static_cast<Weight>(parity[lane] ^ incoming);
                Weight outgoing = copy_sign(magnitude, sign);
                Weight sum = static_cast<Weight>(incoming + outgoing);
                message[lane] = outgoing;
                weight[lane] = std::min<Weight>(std::max<Weight>(sum, -MAX_WEIGHT), MAX_WEIGHT);
            }
        }
        Weight* detector_evidence = evidence[detector].lanes;
#pragma omp simd
        for (Index lane = 0; lane < LANE_COUNT; ++lane) {
            Weight magnitude = odds_to_weight(odds[lane] + background_odds, scale);
            detector_evidence[lane] = copy_sign(magnitude, parity[lane]);
        }
    }

    // Negate `magnitude` if `sign` is negative, without a branch, which would be mispredicted.
    FTQC_INLINE static Weight copy_sign(Weight magnitude, Weight sign) {
        Weight mask = static_cast<Weight>(sign >> 15);
        return static_cast<Weight>((magnitude ^ mask) - mask);
    }
};

}  // namespace ftqc

// An error model as a hypergraph: independent faults, and the detectors that each fault fires.
#pragma once

#include <algorithm>
#include <cmath>
#include <cstdint>
#include <functional>
#include <new>
#include <numeric>
#include <span>
#include <vector>

namespace ftqc {

using Index = std::uint32_t;
constexpr Index NO_INDEX = ~Index{0};

// A callback that long computations call periodically. It may throw to cancel the computation.
using InterruptCheck = std::function<void()>;

// A set of fault indices or detector indices, in ascending order.
using IndexSet = std::vector<Index>;

inline void symmetric_difference(std::span<const Index> first, std::span<const Index> second,
                                 IndexSet& result) {
    result.resize(first.size() + second.size());
    auto end = std::set_symmetric_difference(first.begin(), first.end(), second.begin(),
                                             second.end(), result.begin());
    result.erase(end, result.end());
}

inline IndexSet symmetric_difference(std::span<const Index> first, std::span<const Index> second) {
    IndexSet result;
    symmetric_difference(first, second, result);
    return result;
}

// A weight is log2((1 - p) / p) in fixed point. It is negative if the probability p exceeds 0.5.
using Weight = std::int16_t;
constexpr int UNITS_PER_BIT = 128;
constexpr int MAX_WEIGHT = 80 * UNITS_PER_BIT;

inline Weight probability_to_weight(double probability) {
    double bits = std::log2(1 - probability) - std::log2(probability);
    double units = std::clamp<double>(bits * UNITS_PER_BIT, -MAX_WEIGHT, MAX_WEIGHT);
    return static_cast<Weight>(std::lround(units));
}

// Hash `value` with the finalizer of SplitMix64, which gives the same result on every platform.
inline std::uint64_t hash_integer(std::uint64_t value) {
    value += 0x9e3779b97f4a7c15;
    value = (value ^ (value >> 30)) * 0xbf58476d1ce4e5b9;
    value = (value ^ (value >> 27)) * 0x94d049bb133111eb;
    return value ^ (value >> 31);
}

// A binary matrix in compressed sparse row (CSR) format: each row is a list of column indices.
struct SparseMatrix {
    std::vector<Index> row_starts{0};
    std::vector<Index> columns;

    Index row_count() const { return static_cast<Index>(row_starts.size() - 1); }

    std::span<const Index> operator[](Index row) const {
        return {columns.data() + row_starts[row], row_starts[row + 1] - row_starts[row]};
    }

    // Make a row of the entries that were appended to `columns` since the previous row.
    void end_row() {
        if (columns.size() >= NO_INDEX) throw std::bad_alloc();
        row_starts.push_back(static_cast<Index>(columns.size()));
    }

    void clear() {
        row_starts.resize(1);
        columns.clear();
    }

    SparseMatrix build_transpose(Index column_count) const {
        SparseMatrix result;
        std::vector<Index>& starts = result.row_starts;
        starts.assign(column_count + std::size_t{1}, 0);
        for (Index column : columns) ++starts[column + 1];
        std::partial_sum(starts.begin(), starts.end(), starts.begin());
        result.columns.resize(columns.size());
        std::vector<Index> next_entries = starts;
        for (Index row = 0; row < row_count(); ++row) {
            for (Index column : (*this)[row]) result.columns[next_entries[column]++] = row;
        }
        return result;
    }
};

struct Model {
    SparseMatrix detectors_by_fault;
    SparseMatrix faults_by_detector;
    std::vector<Weight> weights;
    // Two sets of faults flip the same observables if the XORs of their labels are equal.
    std::vector<std::uint64_t> labels;

    Index fault_count() const { return detectors_by_fault.row_count(); }
    Index detector_count() const { return faults_by_detector.row_count(); }

    std::int64_t sum_weights(std::span<const Index> faults) const {
        std::int64_t total = 0;
        for (Index fault : faults) total += weights[fault];
        return total;
    }

    std::uint64_t xor_labels(const IndexSet& faults) const {
        std::uint64_t total = 0;
        for (Index fault : faults) total ^= labels[fault];
        return total;
    }

    // Return the detectors that `faults` fire an odd number of times.
    IndexSet compute_syndrome(const IndexSet& faults) const {
        std::vector<Index> fired_detectors;
        for (Index fault : faults) {
            std::span<const Index> detectors = detectors_by_fault[fault];
            fired_detectors.insert(fired_detectors.end(), detectors.begin(), detectors.end());
        }
        std::sort(fired_detectors.begin(), fired_detectors.end());
        IndexSet syndrome;
        for (Index detector : fired_detectors) {
            if (!syndrome.empty() && syndrome.back() == detector) {
                syndrome.pop_back();
            } else {
                syndrome.push_back(detector);
            }
        }
        return syndrome;
    }
};

}  // namespace ftqc

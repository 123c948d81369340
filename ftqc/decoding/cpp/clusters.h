// Decode the syndrome that remains after belief propagation, by growing a cluster at each event.
#pragma once

#include <limits>
#include <optional>
#include <queue>

#include "model.h"

namespace ftqc {

struct Cluster {
    std::vector<Index> detectors;
    // An augmented row (see `ClusterDecoder::FAULT_OFFSET`). It starts as the cluster's events,
    // and elimination reduces it to the faults that fire them.
    IndexSet residual;
    bool is_growing = false;
    Index fault_count = 0;  // the number of faults that have joined
    // The total growth time of this cluster and those merged into it, less the current time
    // while it grows. Every solution has a fault that leaves each growing cluster, so the growth
    // times are a feasible dual solution: a lower bound on the weight of any solution.
    std::int64_t lower_bound = 0;
};

// All detectors of a growing cluster grow at unit speed. A fault joins when the total growth of its
// detectors reaches its weight. A cluster stops growing when a subset of its faults fires exactly
// its events. `Posterior` is a function from a fault to its weight, given the syndrome.
// Without `EXACT_GROWTH`, a fault can join late after one of its detectors has stopped growing.
// That is faster, but `Cluster::lower_bound` is then not a valid bound.
template <class Posterior, bool EXACT_GROWTH = false>
class ClusterDecoder {
public:
    // The clusters of the last call. A cluster that was merged into another has no detectors.
    std::vector<Cluster> clusters;

    ClusterDecoder(double prior_discount, const InterruptCheck& check_interrupt)
        : prior_discount_(static_cast<float>(prior_discount)), check_interrupt_(check_interrupt) {}

    // Return the index in `clusters` of the cluster that contains `detector`, or `NO_INDEX`.
    Index get_cluster_index(Index detector) const { return nodes_[detector].cluster_index; }

    // Correct `initial_faults` to a solution for `syndrome`. Return nullopt if it has no solution.
    std::optional<IndexSet> decode_syndrome(const Model& model, const Posterior& posterior,
                                            const IndexSet& syndrome,
                                            const IndexSet& initial_faults) {
        reset_state(model, posterior);
        IndexSet events = symmetric_difference(syndrome, model.compute_syndrome(initial_faults));
        for (Index detector : events) {
            Cluster& cluster = clusters[find_or_add_cluster(detector)];
            cluster.residual = {detector};
            set_growing(cluster, true);
        }
        grow_clusters();
        IndexSet changes;
        for (const Cluster& cluster : clusters) {
            if (has_detectors(cluster.residual)) return std::nullopt;
            for (Index entry : cluster.residual) changes.push_back(entry - FAULT_OFFSET);
        }
        std::sort(changes.begin(), changes.end());
        return apply_improving_cycles(symmetric_difference(initial_faults, changes));
    }

    // Join all faults, those of `solution` first and the others by posterior weight, and apply each
    // cycle of the resulting basis that lowers the weight of `solution`. This is ordered-statistics
    // decoding of order 1, and reaches logical classes that no cluster grows into.
    IndexSet apply_cycle_basis(const Model& model, const Posterior& posterior,
                               const IndexSet& solution) {
        reset_state(model, posterior);
        std::vector<std::pair<int, Index>> order;
        for (Index fault = 0; fault < model.fault_count(); ++fault) {
            order.emplace_back(posterior(fault), fault);
            visited_faults_.push_back(fault);
        }
        for (Index fault : solution) order[fault].first = std::numeric_limits<int>::min();
        std::ranges::sort(order);
        for (std::size_t index = 0; index < order.size(); ++index) {
            if (index % 1024 == 1023) check_interrupt_();
            join_fault(order[index].second);
        }
        return apply_improving_cycles(solution);
    }

private:
    // An *augmented row* of the elimination is a set of detectors, followed by the faults that were
    // added to give that set. Fault k is stored as `FAULT_OFFSET + k`.
    static constexpr Index FAULT_OFFSET = Index{1} << 31;

    // Time is in units of weight.
    using Time = std::int32_t;
    static constexpr Time INFINITE_TIME = Time{1} << 30;

    // A time and an index packed into one integer, so that comparisons need no branch.
    using TimedIndex = std::int64_t;
    static TimedIndex pack_time(Time time, Index index) { return TimedIndex{time} << 32 | index; }
    static Time unpack_time(TimedIndex packed) { return static_cast<Time>(packed >> 32); }
    static Index unpack_index(TimedIndex packed) { return static_cast<Index>(packed); }

    // The state of one detector.
    struct Node {
        Index cluster_index = NO_INDEX;
        Index pivot_row = NO_INDEX;       // the row of `pivot_rows_` that starts with the detector
        Time check_time = INFINITE_TIME;  // when to check the detector's faults again
    };

    // The state of one fault. Its slack at time t is `intercept - rate * t`, and it joins when the
    // slack reaches 0. After it has joined, `intercept` is infinite.
    struct FaultSlack {
        float intercept = 0;
        std::uint16_t rate = 0;  // the number of the fault's detectors that are growing
        bool is_initialized = false;
    };

    float prior_discount_;
    const InterruptCheck& check_interrupt_;
    const Model* model_ = nullptr;
    const Posterior* posterior_ = nullptr;
    Time now_ = 0;
    std::vector<Node> nodes_;
    std::vector<FaultSlack> slacks_;
    std::vector<Index> visited_faults_;  // those whose `slacks_` entry must be reset
    SparseMatrix pivot_rows_;
    SparseMatrix cycles_;
    std::priority_queue<TimedIndex, std::vector<TimedIndex>, std::greater<>> check_queue_;
    std::vector<char> is_in_solution_;
    // Scratch buffers, which are members only to avoid reallocation.
    IndexSet fault_row_;
    IndexSet reduced_row_;

    static bool has_detectors(const IndexSet& row) { return !row.empty() && row[0] < FAULT_OFFSET; }

    void reset_state(const Model& model, const Posterior& posterior) {
        for (const Cluster& cluster : clusters) {
            for (Index detector : cluster.detectors) nodes_[detector] = {};
        }
        for (Index fault : visited_faults_) slacks_[fault] = {};
        clusters.clear();
        visited_faults_.clear();
        pivot_rows_.clear();
        cycles_.clear();
        nodes_.resize(std::max<std::size_t>(nodes_.size(), model.detector_count()));
        slacks_.resize(std::max<std::size_t>(slacks_.size(), model.fault_count()));
        is_in_solution_.resize(slacks_.size());
        model_ = &model;
        posterior_ = &posterior;
        now_ = 0;
    }

    // Return the index of the cluster of `detector`. Create that cluster if there is none.
    Index find_or_add_cluster(Index detector) {
        Node& node = nodes_[detector];
        if (node.cluster_index == NO_INDEX) {
            node.cluster_index = static_cast<Index>(clusters.size());
            clusters.emplace_back().detectors = {detector};
        }
        return node.cluster_index;
    }

    static Time compute_join_time(const FaultSlack& slack) {
        float time = slack.intercept / slack.rate;
        return static_cast<Time>(std::min(static_cast<float>(INFINITE_TIME), time));
    }

    void schedule_check(Index detector, Time time) {
        nodes_[detector].check_time = time;
        if (time < INFINITE_TIME) check_queue_.push(pack_time(time, detector));
    }

    void set_growing(Cluster& cluster, bool is_growing) {
        if (cluster.is_growing == is_growing) return;
        cluster.is_growing = is_growing;
        cluster.lower_bound += is_growing ? -now_ : now_;
        for (Index detector : cluster.detectors) {
            is_growing ? start_growth(detector) : stop_growth(detector);
        }
    }

    void start_growth(Index detector) {
        Time min_time = INFINITE_TIME;
        for (Index fault : model_->faults_by_detector[detector]) {
            FaultSlack& slack = slacks_[fault];
            if (!slack.is_initialized) {
                slack.is_initialized = true;
                slack.intercept = static_cast<float>((*posterior_)(fault));
                slack.intercept -= prior_discount_ * model_->weights[fault];
                visited_faults_.push_back(fault);
            }
            slack.intercept += static_cast<float>(now_);
            ++slack.rate;
            min_time = std::min(min_time, compute_join_time(slack));
        }
        schedule_check(detector, min_time);
    }

    void stop_growth(Index detector) {
        for (Index fault : model_->faults_by_detector[detector]) {
            slacks_[fault].intercept -= static_cast<float>(now_);
            --slacks_[fault].rate;
            if constexpr (EXACT_GROWTH) advance_checks(fault);
        }
        schedule_check(detector, INFINITE_TIME);
    }

    // Check the growing detectors of `fault` no later than its join time. The detector that stopped
    // may have had the only scheduled check that accounts for its growth.
    void advance_checks(Index fault) {
        if (slacks_[fault].rate == 0) return;
        Time time = compute_join_time(slacks_[fault]);
        for (Index detector : model_->detectors_by_fault[fault]) {
            const Node& node = nodes_[detector];
            bool is_growing =
                node.cluster_index != NO_INDEX && clusters[node.cluster_index].is_growing;
            if (is_growing && time < node.check_time) schedule_check(detector, time);
        }
    }

    void grow_clusters() {
        for (Index step = 1; !check_queue_.empty(); ++step) {
            if (step % 1024 == 0) check_interrupt_();
            Time time = unpack_time(check_queue_.top());
            Index detector = unpack_index(check_queue_.top());
            check_queue_.pop();
            if (time != nodes_[detector].check_time) continue;
            now_ = std::max(now_, time);
            // Find the two faults of `detector` with the earliest join times.
            TimedIndex first = pack_time(INFINITE_TIME, NO_INDEX);
            TimedIndex second = first;
            for (Index fault : model_->faults_by_detector[detector]) {
                TimedIndex timed_fault = pack_time(compute_join_time(slacks_[fault]), fault);
                second = std::min(second, std::max(timed_fault, first));
                first = std::min(first, timed_fault);
            }
            // The check is early if another detector has stopped, or the fault has already joined.
            bool is_tight = unpack_time(first) <= now_;
            schedule_check(detector, unpack_time(is_tight ? second : first));
            if (is_tight) join_fault(unpack_index(first));
        }
    }

    // Gaussian elimination over GF(2): cancel the leading detector of `row` while it has a pivot.
    void reduce_row(IndexSet& row) {
        while (has_detectors(row) && nodes_[row[0]].pivot_row != NO_INDEX) {
            symmetric_difference(row, pivot_rows_[nodes_[row[0]].pivot_row], reduced_row_);
            row.swap(reduced_row_);
        }
    }

    // Add `fault` to the elimination, as a new pivot or a new cycle, and merge its clusters.
    void join_fault(Index fault) {
        slacks_[fault].intercept = std::numeric_limits<float>::infinity();
        std::span<const Index> detectors = model_->detectors_by_fault[fault];
        fault_row_.assign(detectors.begin(), detectors.end());
        fault_row_.push_back(FAULT_OFFSET + fault);
        reduce_row(fault_row_);
        if (has_detectors(fault_row_)) {
            nodes_[fault_row_[0]].pivot_row = pivot_rows_.row_count();
            std::vector<Index>& entries = pivot_rows_.columns;
            entries.insert(entries.end(), fault_row_.begin(), fault_row_.end());
            pivot_rows_.end_row();
        } else {
            for (Index entry : fault_row_) cycles_.columns.push_back(entry - FAULT_OFFSET);
            cycles_.end_row();
        }
        merge_clusters(detectors);
    }

    // Merge the clusters of `detectors` into the largest of them.
    void merge_clusters(std::span<const Index> detectors) {
        Index target_index = find_or_add_cluster(detectors[0]);
        for (Index detector : detectors) {
            Index index = find_or_add_cluster(detector);
            if (clusters[index].detectors.size() > clusters[target_index].detectors.size()) {
                target_index = index;
            }
        }
        Cluster& target = clusters[target_index];
        ++target.fault_count;
        for (Index detector : detectors) {
            Cluster& source = clusters[nodes_[detector].cluster_index];
            if (&source == &target || source.residual.empty()) continue;
            target.residual = symmetric_difference(target.residual, source.residual);
            source.residual.clear();
        }
        // Decide first whether `target` grows, so that no source starts only to stop again.
        reduce_row(target.residual);
        set_growing(target, has_detectors(target.residual));
        for (Index detector : detectors) {
            Cluster& source = clusters[nodes_[detector].cluster_index];
            if (&source == &target) continue;
            set_growing(source, target.is_growing);
            for (Index source_detector : source.detectors) {
                nodes_[source_detector].cluster_index = target_index;
                target.detectors.push_back(source_detector);
            }
            target.fault_count += source.fault_count;
            target.lower_bound += source.lower_bound + (source.is_growing ? now_ : 0);
            source = {};
        }
    }

    // Apply each of `cycles_` that lowers the weight of `solution`. Elimination uses the faults
    // that joined first, so a later fault may give a better solution.
    IndexSet apply_improving_cycles(IndexSet solution) {
        for (Index fault : solution) is_in_solution_[fault] = true;
        for (Index index = 0; index < cycles_.row_count(); ++index) {
            std::span<const Index> cycle = cycles_[index];
            std::int64_t weight_change = 0;
            for (Index fault : cycle) {
                weight_change += (1 - 2 * is_in_solution_[fault]) * model_->weights[fault];
            }
            if (weight_change >= 0) continue;
            for (Index fault : cycle) is_in_solution_[fault] = !is_in_solution_[fault];
            solution = symmetric_difference(solution, cycle);
        }
        for (Index fault : solution) is_in_solution_[fault] = false;
        return solution;
    }
};

}  // namespace ftqc

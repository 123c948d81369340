// The tuned parameters of the decoder.
#pragma once

namespace ftqc {

struct Settings {
    // Two rare faults can be less likely than three common ones with the same syndrome. If no
    // fault's probability exceeds `max_penalized_probability`, each fault costs this many extra
    // bits when a solution of one or two faults is compared with a larger one. That preserves the
    // distance of small codes. It is 0 unless the decoder is constructed with
    // `penalize_fault_count`.
    int fault_penalty_bits = 4;
    double max_penalized_probability = 0.02;

    // Belief propagation assumes independent messages, but the model's many short loops correlate
    // them. Each message is therefore scaled by this factor.
    double message_scale = 0.75;
    int sweep_count = 5;
    // A fault is a candidate if the net evidence of its detectors against it is at most this
    // multiple of the mean evidence of one unfired detector.
    double max_candidate_evidence = 0.4;
    // Faults join clusters in order of posterior weight minus this fraction of the prior weight.
    double prior_discount = 0.5;

    // A cluster with at least this many faults is hard, and is decoded again by the ensemble.
    unsigned min_hard_fault_count = 10;
    // A cluster's neighborhood has this many detectors, plus a number per detector of the cluster.
    unsigned neighborhood_base_size = 100;
    unsigned neighborhood_size_per_detector = 3;
    // The neighborhood includes a fault if the evidence against it is at most this multiple of the
    // mean evidence of one unfired detector. A value above 2 includes every edge of a matching
    // graph, which a long chain of faults needs.
    double max_plausible_evidence = 2.1;
    // Under strong noise an unfired detector is weak evidence, so that limit has a minimum in bits.
    double min_plausible_bits = 5;

    // The relative standard deviation of a typical ensemble member's change to a prior weight.
    double perturbation = 0.17;
    double member_message_scale = 0.85;
    int member_sweep_count = 5;
    // The ensemble stops when this many consecutive members, plus a number per fault of the
    // cluster, have found no solution of lower weight.
    double max_stalled_members = 3;
    double max_stalled_members_per_fault = 0.07;
    unsigned max_members = 64;
    // The limit on members × faults of the cluster. Above the threshold, one cluster spans the
    // circuit, and no search would correct the shot.
    unsigned max_member_faults = 12'000;

    // Cluster size indicates difficulty only if one detector's faults can fill a hard cluster. A
    // shot is sparse if its events' mean degree is at most `max_sparse_degree`. It is then checked
    // against a lower bound, which in a dense shot is rarely tight and costs several decodings.
    unsigned max_sparse_degree = 20;
    // The degree omits faults whose weight exceeds the detector's minimum by over this many bits.
    int negligible_bits = 8;
    // The minimum of the limit on stalled members, for a cluster that exceeds its lower bound.
    // Belief propagation runs 16 members at once.
    unsigned min_uncertified_members = 16;
};

// Return the settings of `ensemble`. The defaults of `Settings` are those of `belief`.
inline Settings make_thorough_settings() {
    Settings settings;
    settings.min_hard_fault_count = 3;
    settings.neighborhood_base_size = 30;
    settings.neighborhood_size_per_detector = 12;
    settings.max_plausible_evidence = 2.6;
    settings.max_stalled_members = 16;
    settings.max_stalled_members_per_fault = 0.3;
    settings.max_members = 192;
    settings.max_member_faults = 100'000;
    settings.min_uncertified_members = 48;
    return settings;
}

inline Settings make_settings(bool thorough, bool penalize_fault_count) {
    Settings settings = thorough ? make_thorough_settings() : Settings{};
    if (!penalize_fault_count) settings.fault_penalty_bits = 0;
    return settings;
}

}  // namespace ftqc

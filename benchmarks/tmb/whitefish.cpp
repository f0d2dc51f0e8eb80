// The WFM-03 catch-at-age model, and the 2001 design for the same data.
// Every switch is data, so it is settled when the tape is made and costs nothing in a fit.
#define TMB_LIB_INIT R_init_whitefish
#include <TMB.hpp>

enum { RICKER, BEVERTON_HOLT, FREE };
enum { LOGISTIC, DOUBLE_LOGISTIC, LOGNORMAL };
enum { CONSTANT, WHITE_NOISE, RANDOM_WALK, QUADRATIC };

template <class Type>
Type normal(const vector<Type>& r, Type log_sd) {
  return Type(0.5) * (r * r).sum() * exp(Type(-2) * log_sd) + Type(r.size()) * log_sd;
}

// As ADMB's dev_vector: centred, with a penalty on the mean that is zero at the optimum.
template <class Type>
vector<Type> centred(const vector<Type>& d, Type& penalty) {
  Type mean = d.sum() / Type(d.size());
  penalty += Type(10 * d.size()) * mean * mean;
  return d - mean;
}

template <class Type>
Type logistic_curve(int curve, Type x, Type p1, Type p2, Type p3, Type p4) {
  Type denominator = Type(1) + exp(p2 * (p1 - x));
  if (curve == DOUBLE_LOGISTIC) denominator *= Type(1) + exp(p4 * (x - p3));
  return Type(1) / denominator;
}

template <class Type>
Type objective_function<Type>::operator()() {
  DATA_MATRIX(eggs_per_fish);  // year, age
  DATA_SCALAR(spawning_time);
  DATA_INTEGER(lag);           // years from eggs to recruits
  DATA_IVECTOR(initial_ages);  // positions, from 0
  DATA_INTEGER(recruit_curve);
  DATA_SCALAR(log_median_m);
  DATA_MATRIX(effort);         // year, fleet
  DATA_MATRIX(observed);       // year, fleet; 0 where there is no catch term
  DATA_ARRAY(catch_weight);    // year, age, fleet
  DATA_ARRAY(proportions);     // year, age, fleet
  DATA_MATRIX(sample_size);    // year, fleet
  DATA_ARRAY(size);            // year, age, fleet: the age or length that selectivity follows
  DATA_VECTOR(reference);
  DATA_IVECTOR(curve);
  DATA_IVECTOR(q_varies);
  DATA_IVECTOR(p1_varies);
  DATA_IVECTOR(in_biomass);
  DATA_IVECTOR(is_gamma);
  DATA_IVECTOR(is_dirichlet);
  // By component: M, recruitment, then each fleet's catch, effort, selectivity walk and composition.
  DATA_VECTOR(emphasis);
  DATA_VECTOR(log_sd_given);
  DATA_IVECTOR(times_sigma);

  PARAMETER(log_m);
  PARAMETER(log_scale);
  PARAMETER_VECTOR(deviations);
  PARAMETER(log_alpha);
  PARAMETER(log_beta);
  PARAMETER(log_sigma);
  PARAMETER(log_recruit_sd);  // 0 unless the sd is iterated
  PARAMETER_VECTOR(log_q);
  PARAMETER_MATRIX(q_deviations);  // year, fleet; a walk does not use the first year's
  PARAMETER_MATRIX(log_p);         // 4, fleet
  PARAMETER_MATRIX(trend);         // 2, fleet
  PARAMETER_MATRIX(p1_steps);      // year, fleet

  const int years = eggs_per_fish.rows(), ages = eggs_per_fish.cols(), fleets = effort.cols();
  vector<Type> log_sd = log_sd_given, nll(emphasis.size());
  for (int k = 0; k < log_sd.size(); k++)
    if (times_sigma(k)) log_sd(k) += log_sigma;
  log_sd(1) += log_recruit_sd;
  nll.setZero();
  Type penalty = 0, M = exp(log_m);
  vector<Type> off_prior(1);
  off_prior(0) = log_m - log_median_m;
  nll(0) = normal(off_prior, log_sd(0));

  array<Type> F(years, ages, fleets);
  matrix<Type> Z(years, ages);
  Z.fill(M);
  for (int i = 0; i < fleets; i++) {
    const int k = 2 + 4 * i;
    vector<Type> e = q_deviations.col(i), steps = p1_steps.col(i);
    if (q_varies(i) == WHITE_NOISE) {
      e = centred(e, penalty);
      nll(k + 1) = normal(e, log_sd(k + 1));
    } else if (q_varies(i) == RANDOM_WALK) {
      nll(k + 1) = normal(vector<Type>(e.tail(years - 1)), log_sd(k + 1));
      for (int y = 1; y < years; y++) e(y) += e(y - 1);
    }
    if (p1_varies(i) == RANDOM_WALK) nll(k + 2) = normal(vector<Type>(steps.tail(years - 1)), log_sd(k + 2));

    vector<Type> p = exp(vector<Type>(log_p.col(i)));
    Type p1 = p(0), log_p1 = log_p(0, i), spread = Type(-0.5) / (p(1) * p(1));
    for (int y = 0; y < years; y++) {
      if (p1_varies(i) == RANDOM_WALK && y > 0) {
        log_p1 += steps(y);
        p1 = exp(log_p1);
      } else if (p1_varies(i) == QUADRATIC) {
        p1 = p(0) + trend(0, i) * Type(y) + trend(1, i) * Type(y * y);
      }
      Type full = exp(log_q(i) + e(y)) * effort(y, i);
      if (curve(i) != LOGNORMAL) full /= logistic_curve(curve(i), reference(i), p1, p(1), p(2), p(3));
      for (int a = 0; a < ages; a++) {
        if (curve(i) == LOGNORMAL) {
          Type gap = log(size(y, a, i)) - p1;
          F(y, a, i) = full * exp(gap * (spread * gap - Type(1)));
        } else {
          F(y, a, i) = full * logistic_curve(curve(i), size(y, a, i), p1, p(1), p(2), p(3));
        }
        Z(y, a) += F(y, a, i);
      }
    }
  }

  vector<Type> log_entrants = log_scale + centred(deviations, penalty);
  matrix<Type> N(years, ages), dead_per_z(years, ages);
  N.setZero();
  for (int j = 0; j < initial_ages.size(); j++) N(0, initial_ages(j)) = exp(log_entrants(years + j));
  for (int y = 0; y < years; y++) {
    N(y, 0) = exp(log_entrants(y));
    for (int a = 0; a < ages; a++) {
      Type survivors = N(y, a) * exp(-Z(y, a));
      dead_per_z(y, a) = (N(y, a) - survivors) / Z(y, a);
      if (y + 1 < years) N(y + 1, std::min(a + 1, ages - 1)) += survivors;
    }
  }

  vector<Type> recruit_residuals(years - lag);
  recruit_residuals.setZero();
  if (recruit_curve != FREE) {
    Type beta = exp(log_beta);
    for (int y = 0; y < years - lag; y++) {
      Type eggs = 0;
      for (int a = 0; a < ages; a++) eggs += eggs_per_fish(y, a) * N(y, a) * exp(-spawning_time * Z(y, a));
      Type crowding = recruit_curve == RICKER ? beta * eggs : log(Type(1) + beta * eggs);
      recruit_residuals(y) = log_entrants(y + lag) - (log_alpha + log(eggs) - crowding);
    }
    nll(1) = normal(recruit_residuals, log_sd(1));
  }

  vector<Type> C(ages);
  for (int i = 0; i < fleets; i++) {
    const int k = 2 + 4 * i;
    Type misfit = 0, terms = 0;
    for (int y = 0; y < years; y++) {
      if (asDouble(effort(y, i)) == 0) continue;
      for (int a = 0; a < ages; a++) C(a) = F(y, a, i) * dead_per_z(y, a);
      Type total = C.sum(), predicted = in_biomass(i) ? Type(0) : total;
      for (int a = 0; in_biomass(i) && a < ages; a++) predicted += C(a) * catch_weight(y, a, i);
      if (asDouble(observed(y, i)) > 0) {
        Type ratio = observed(y, i) / predicted, r = log(ratio);
        misfit += is_gamma(i) ? ratio - r : r * r;
        terms += 1;
      }
      if (asDouble(sample_size(y, i)) == 0) continue;
      if (is_dirichlet(i)) {
        Type seen = Type(0.001 * ages), weight = Type(100 / (1 + 0.001 * ages));
        for (int a = 0; a < ages; a++) seen += proportions(y, a, i);
        nll(k + 3) -= Type(std::lgamma(100.0));
        for (int a = 0; a < ages; a++) {
          Type alpha = weight * (C(a) / total + Type(0.001));
          nll(k + 3) += lgamma(alpha) - (alpha - Type(1)) * log((proportions(y, a, i) + Type(0.001)) / seen);
        }
      } else {
        for (int a = 0; a < ages; a++)
          if (asDouble(proportions(y, a, i)) > 0)
            nll(k + 3) -= sample_size(y, i) * proportions(y, a, i) * log(C(a) / total + Type(1e-4));
      }
    }
    Type variance = exp(Type(2) * log_sd(k));
    if (is_gamma(i)) {
      Type phi = Type(1) / (exp(variance) - Type(1));
      nll(k) = phi * misfit + terms * (lgamma(phi) - phi * log(phi));
    } else {
      nll(k) = Type(0.5) * misfit / variance + terms * log_sd(k);
    }
  }

  REPORT(M);
  REPORT(F);
  REPORT(Z);
  REPORT(N);
  REPORT(nll);
  REPORT(recruit_residuals);
  return (emphasis * nll).sum() + penalty;
}

// The state-space model of docs/state-space.md: recruits as a walk, and catchability by year and age.
#define TMB_LIB_INIT R_init_state_space
#include <TMB.hpp>

template <class Type>
Type objective_function<Type>::operator()() {
  DATA_INTEGER(initial_ages);  // how many, from the second age
  DATA_SCALAR(log_median_m);
  DATA_SCALAR(sd_m);
  DATA_VECTOR(catch_sd);
  DATA_MATRIX(effort);       // year, fleet
  DATA_MATRIX(observed);     // year, fleet; 0 where there is no catch term
  DATA_ARRAY(counts);        // year, age, fleet
  DATA_MATRIX(weight_start); // year, age

  PARAMETER(log_m);
  PARAMETER(log_recruit_sd);
  PARAMETER_VECTOR(log_q_sd);
  PARAMETER_VECTOR(logit_correlation);
  PARAMETER_VECTOR(log_numbers);  // recruits, then the first year's older fish
  PARAMETER_ARRAY(log_q);         // year, age, fleet

  const int years = effort.rows(), fleets = effort.cols(), ages = weight_start.cols();
  Type off_prior = (log_m - log_median_m) / sd_m, nll = Type(0.5) * off_prior * off_prior + log(sd_m);

  array<Type> F(years, ages, fleets);
  matrix<Type> Z(years, ages), N(years, ages), dead_per_z(years, ages);
  Z.fill(exp(log_m));
  for (int i = 0; i < fleets; i++) {
    Type rho = invlogit(logit_correlation(i)), left = Type(1) - rho * rho, first = 0, later = 0;
    for (int y = 0; y < years; y++) {
      Type before = 0;
      for (int a = 0; a < ages; a++) {
        F(y, a, i) = exp(log_q(y, a, i)) * effort(y, i);
        Z(y, a) += F(y, a, i);
        if (y == 0) continue;
        Type step = log_q(y, a, i) - log_q(y - 1, a, i), fresh = step - rho * before;
        (a == 0 ? first : later) += fresh * fresh;
        before = step;
      }
    }
    nll += Type(0.5) * (first + later / left) * exp(Type(-2) * log_q_sd(i));
    nll += Type(years - 1) * (Type(ages) * log_q_sd(i) + Type(0.5 * (ages - 1)) * log(left));
  }

  N.setZero();
  Type squares = 0, younger = log_numbers(0);
  for (int a = 1; a <= initial_ages; a++) {
    Type own = log_numbers(years + a - 1), step = younger - own - (Z(0, a) + Z(1, a) + Z(2, a)) / Type(3);
    N(0, a) = exp(own);
    squares += step * step;
    younger = own;
  }
  for (int y = 0; y < years; y++) {
    N(y, 0) = exp(log_numbers(y));
    if (y > 0) squares += (log_numbers(y) - log_numbers(y - 1)) * (log_numbers(y) - log_numbers(y - 1));
    for (int a = 0; a < ages; a++) {
      Type survivors = N(y, a) * exp(-Z(y, a));
      dead_per_z(y, a) = (N(y, a) - survivors) / Z(y, a);
      if (y + 1 < years) N(y + 1, std::min(a + 1, ages - 1)) += survivors;
    }
  }
  nll += Type(0.5) * squares * exp(Type(-2) * log_recruit_sd) + Type(years - 1 + initial_ages) * log_recruit_sd;

  vector<Type> C(ages);
  for (int i = 0; i < fleets; i++) {
    for (int y = 0; y < years; y++) {
      if (asDouble(effort(y, i)) == 0) continue;
      for (int a = 0; a < ages; a++) C(a) = F(y, a, i) * dead_per_z(y, a);
      Type total = C.sum();
      if (asDouble(observed(y, i)) > 0) {
        Type r = log(observed(y, i) / total) / catch_sd(i);
        nll += Type(0.5) * r * r + log(catch_sd(i));
      }
      for (int a = 0; a < ages; a++)
        if (asDouble(counts(y, a, i)) > 0) nll -= counts(y, a, i) * log(C(a) / total + Type(1e-4));
    }
  }

  vector<Type> biomass = (N.array() * weight_start.array()).rowwise().sum();
  ADREPORT(biomass);
  return nll;
}

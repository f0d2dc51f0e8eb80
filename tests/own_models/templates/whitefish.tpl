// A catch-at-age model for trap and gill nets, in the manner of the Great Lakes whitefish assessments.
// It is written for these tests, and its data are simulated.
DATA_SECTION
  init_int fyear
  init_int lyear
  init_int fage
  init_int lage
  init_int ref_age
  init_int rec_model                // 1 = Ricker, 2 = Beverton-Holt
  init_number sp_time
  init_number percent_female
  init_number eggs_per_kg
  init_number medM
  init_number sdM
  init_number sdSR
  init_number sdCT
  init_number sdCG
  init_number sdET
  init_number sdEG
  init_matrix pop_WA(fyear,lyear,fage,lage)
  init_matrix spawn_WA(fyear,lyear,fage,lage)
  init_matrix mat(fyear,lyear,fage,lage)
  init_vector harv_wgtT(fyear,lyear)
  init_vector mnwgtT(fyear,lyear)
  init_vector Tharv_adjust(fyear,lyear)
  init_vector effortT(fyear,lyear)
  init_vector N_SampT(fyear,lyear)  // 99.99 where no fish were aged
  init_matrix obs_PAT(fyear,lyear,fage,lage)
  init_vector W_ageT(fage,lage)
  init_vector harv_wgtG(fyear,lyear)
  init_vector mnwgtG(fyear,lyear)
  init_vector Gharv_adjust(fyear,lyear)
  init_vector effortG(fyear,lyear)
  init_vector N_SampG(fyear,lyear)
  init_matrix obs_PAG(fyear,lyear,fage,lage)
  init_vector W_ageG(fage,lage)
  init_vector effort_adjust(fyear,lyear)
  init_number targ_A
  init_vector lambda(1,4)
  init_vector test(1,3)
  vector obs_CT(fyear,lyear)
  vector obs_CG(fyear,lyear)
  int first_cohort
  int lag
 LOCAL_CALCS
  first_cohort = fyear - 6;
  lag = fage + 1;
  if (test(1) != 11 || test(3) != 33) { cerr << "The data were misread" << endl; ad_exit(1); }
  obs_CT = elem_div(elem_div(harv_wgtT, mnwgtT), Tharv_adjust);
  obs_CG = elem_div(elem_div(harv_wgtG, mnwgtG), Gharv_adjust);
 END_CALCS

INITIALIZATION_SECTION
  log_qT -4
  log_qG -4
  log_popscale 14
  lnalpha -7
  lnbeta -22

PARAMETER_SECTION
  init_bounded_number log_qT(-15,1,1)
  init_bounded_number log_qG(-15,1,1)
  init_bounded_number log_popscale(5,20,1)
  init_bounded_dev_vector log_relpop(first_cohort,lyear,-8,8,2)
  init_bounded_number logselT_p1(0.8,1.85,3)
  init_bounded_number logselT_p2(-1,2,3)
  init_bounded_number logselT_p3(1.9,3.2,3)
  init_bounded_number logselT_p4(-2.5,1.5,3)
  init_bounded_number selT_lin(-0.1,0.1,4)
  init_bounded_number selT_quad(-0.005,0.005,4)
  init_bounded_number logselG_p1(0.8,1.85,3)
  init_bounded_number logselG_p2(-1,2,3)
  init_bounded_number logselG_p3(1.9,3.2,3)
  init_bounded_number logselG_p4(-2.5,1.5,3)
  init_bounded_number selG_lin(-0.1,0.1,4)
  init_bounded_number selG_quad(-0.005,0.005,4)
  init_bounded_dev_vector effort_devsT(fyear,lyear,-2,2,4)
  init_bounded_dev_vector effort_devsG(fyear,lyear,-2,2,4)
  init_bounded_number lnalpha(-15,-1,2)
  init_bounded_number lnbeta(-42,-10,2)
  init_bounded_number lnM(-5,1,5)
  init_number old_slope(-1)
  matrix FT(fyear,lyear,fage,lage)
  matrix FG(fyear,lyear,fage,lage)
  matrix Z(fyear,lyear,fage,lage)
  matrix N(fyear,lyear,fage,lage)
  matrix PAT(fyear,lyear,fage,lage)
  matrix PAG(fyear,lyear,fage,lage)
  vector CT(fyear,lyear)
  vector CG(fyear,lyear)
  vector eggs(fyear,lyear)
  vector BIOMASS(fyear,lyear)
  vector residSR(fyear+lag,lyear)
  number M
  number NLL
  number NLP
  sdreport_number AvgBiomass
  objective_function_value f

PRELIMINARY_CALCS_SECTION
  lnM = log(medM);
  logselT_p1 = 1.6; logselT_p2 = 0.5; logselT_p3 = 2.3; logselT_p4 = -0.5;
  logselG_p1 = 1.7; logselG_p2 = 0.6; logselG_p3 = 2.1; logselG_p4 = -0.3;
  selT_lin = 0.02; selT_quad = 0.001; selG_lin = 0.02; selG_quad = 0.001;

PROCEDURE_SECTION
  get_mortality();
  get_numbers_and_catch();
  get_objective();

FUNCTION dvar_vector dome(const prevariable& p1, const prevariable& p2, const prevariable& p3, const prevariable& p4)
  RETURN_ARRAYS_INCREMENT();
  dvector age(fage,lage);
  age.fill_seqadd(fage,1);
  dvar_vector s = elem_div(1.0 - 1.0/(1.0 + mfexp(-p4*(age - p3))), 1.0 + mfexp(-p2*(age - p1)));
  dvariable top = s(ref_age);
  s /= top;
  RETURN_ARRAYS_DECREMENT();
  return s;

FUNCTION get_mortality
  M = exp(lnM);
  for (int i=fyear; i<=lyear; i++)
  {
    double t = i - fyear;
    FT(i) = exp(log_qT + effort_devsT(i)) * effortT(i)
      * dome(exp(logselT_p1) + selT_lin*t + selT_quad*t*t, exp(logselT_p2), exp(logselT_p3), exp(logselT_p4));
    FG(i) = exp(log_qG + effort_devsG(i)) * effortG(i) * effort_adjust(i)
      * dome(exp(logselG_p1) + selG_lin*t + selG_quad*t*t, exp(logselG_p2), exp(logselG_p3), exp(logselG_p4));
  }
  Z = FT + FG + M;

FUNCTION get_numbers_and_catch
  N.initialize();
  for (int k=1; k<=6; k++) N(fyear,fage+k) = mfexp(log_popscale + log_relpop(fyear-k));
  for (int i=fyear; i<=lyear; i++)
  {
    N(i,fage) = mfexp(log_popscale + log_relpop(i));
    dvar_vector left = elem_prod(N(i), exp(-Z(i)));
    if (i < lyear)
    {
      for (int j=fage; j<lage; j++) N(i+1,j+1) = left(j);
      N(i+1,lage) += left(lage);
    }
    dvar_vector dead = elem_div(N(i) - left, Z(i));
    CT(i) = FT(i) * dead;
    CG(i) = FG(i) * dead;
    PAT(i) = elem_prod(FT(i), dead) / CT(i);
    PAG(i) = elem_prod(FG(i), dead) / CG(i);
    eggs(i) = eggs_per_kg * percent_female * (elem_prod(mat(i), spawn_WA(i)) * elem_prod(N(i), exp(-sp_time*Z(i))));
    BIOMASS(i) = N(i) * pop_WA(i);
  }
  AvgBiomass = mean(BIOMASS(lyear-2,lyear));

FUNCTION get_objective
  for (int i=fyear+lag; i<=lyear; i++)
  {
    dvariable crowding = exp(lnbeta) * eggs(i-lag);
    residSR(i) = log(N(i,fage) / eggs(i-lag)) - lnalpha;
    if (rec_model == 1) residSR(i) += crowding;
    else residSR(i) += log(1.0 + crowding);
  }
  NLL = lambda(1) * 0.5 * norm2(log(elem_div(obs_CT, CT))) / square(sdCT);
  NLL += lambda(2) * 0.5 * norm2(log(elem_div(obs_CG, CG))) / square(sdCG);
  for (int i=fyear; i<=lyear; i++)
  {
    if (N_SampT(i) != 99.99) NLL -= lambda(3) * N_SampT(i) * (obs_PAT(i) * log(PAT(i) + 1.e-4));
    if (N_SampG(i) != 99.99) NLL -= lambda(4) * N_SampG(i) * (obs_PAG(i) * log(PAG(i) + 1.e-4));
  }
  NLP = 0.5 * square((lnM - log(medM)) / sdM);
  NLP += 0.5 * norm2(effort_devsT) / square(sdET) + size_count(effort_devsT) * log(sdET);
  NLP += 0.5 * norm2(effort_devsG) / square(sdEG) + size_count(effort_devsG) * log(sdEG);
  if (active(lnalpha)) NLP += 0.5 * norm2(residSR) / square(sdSR);
  f = NLL + NLP;

REPORT_SECTION
  // The last year's fishing is scaled until the most exposed age meets the target mortality.
  dvector F = value(FT(lyear) + FG(lyear));
  double scale = (-log(1.0 - targ_A) - value(M)) / max(F);
  dvector Zproj = scale * F + value(M);
  dvector dead = elem_div(elem_prod(value(N(lyear)), 1.0 - exp(-Zproj)), Zproj);
  double quota = scale * (elem_prod(value(FT(lyear)), W_ageT) + elem_prod(value(FG(lyear)), W_ageG)) * dead;
  report << "Tac" << endl << quota << endl;
  report << "M" << endl << M << endl;
  report << "old_slope " << old_slope << endl;
  report << "Biomass by year" << endl << BIOMASS << endl;

RUNTIME_SECTION
  maximum_function_evaluations 500, 500, 1000, 2000, 5000
  convergence_criteria 0.01, 0.01, 0.01, 0.01, 1.e-4

TOP_OF_MAIN_SECTION
  arrmblsize = 2000000;

/* A Kalman filter of the distance and the speed along a way, and how much is staked on it. */
#ifndef MQ_PACE_H
#define MQ_PACE_H

typedef struct MqPace {
    double cost; /* minus the logarithm of its weight; INFINITY for none */
    double at, speed;
    double at_variance, covariance, speed_variance;
} MqPace;

/* A pace between fixes. */
typedef struct MqPackedPace {
    float cost, at, speed, at_variance, covariance, speed_variance;
} MqPackedPace;

MqPackedPace mq_pace_pack(MqPace pace);
MqPace mq_pace_unpack(MqPackedPace pace);

/* The sum of two weights, with their joint mean and spread. */
MqPace mq_pace_blend(MqPace one, MqPace other);

/* Some seconds later, in each of which the variance of the speed grows by `unrest`. */
MqPace mq_pace_advance(MqPace pace, double seconds, double unrest);

/* Each takes in a measurement of some variance, and adds its surprise to the cost. */
MqPace mq_pace_measure_at(MqPace pace, double at, double variance);
MqPace mq_pace_measure_speed(MqPace pace, double speed, double variance);

/* The part of the weight that lies between two distances. */
MqPace mq_pace_confine(MqPace pace, double from, double to);

/* The cost of a miss that has variance `total`, against a hit by a measurement of `variance`. */
double mq_miss_cost(double miss, double total, double variance);

#endif

/* The server settings; module.c defines them. */
#ifndef CMQ_SETTINGS_H
#define CMQ_SETTINGS_H

extern int cmq_batch_delay;       /* ms */
extern int cmq_max_backlog;       /* MB */
extern int cmq_max_memory;        /* kB, or -1 */
extern int cmq_max_pairs;         /* of one query */
extern int cmq_user_code_timeout; /* ms */
extern int cmq_workers;           /* of one database */

#endif

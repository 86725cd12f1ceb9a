/* Holds the worker to cmq.max_memory. */
#ifndef CMQ_MEMORY_H
#define CMQ_MEMORY_H

/* Call it before the stored state is loaded, and before each batch's fixes. It may end the process.
 */
void cmq_memory_enforce(void);

/* The default of cmq.max_memory, in kB. */
int cmq_memory_default(void);

#endif

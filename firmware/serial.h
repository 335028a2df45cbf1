/* Messages over the serial port. Interrupts move the bytes, so nothing here waits. */
#ifndef SERIAL_H
#define SERIAL_H

#include "protocol.h"

/* The intact request that has arrived and its length without the CRC, or NULL. Until
 * serial_release() the request stays as it is, and bytes that arrive are lost. */
const request_message *serial_request(size_t *length);
void serial_release(void);

/* Drops the whole message if the port has fallen two messages behind. */
void serial_send(const void *message, size_t length);

/* For the port's interrupt: takes what has arrived, and sends what there is room for. */
void serial_interrupt(void);

#endif

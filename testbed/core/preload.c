/* A library for LD_PRELOAD, with two workarounds that let Open5GS and a gNB run on any Linux.
 *
 * 1. If $NGAP_SOCKET is set, it STANDS IN for SCTP, which some kernels lack. An SCTP socket becomes
 *    a Unix socket at that path, which also keeps the boundaries between messages. Only the
 *    signalling between the gNB and the AMF goes this way, and no user's packet.
 * 2. It has libcurl open a new connection for each request. Version 7.88, which Debian 12 ships,
 *    fails when it reuses an HTTP/2 connection without TLS, as Open5GS's functions do.
 *
 * The few SCTP structures are declared here, so that no development package is needed.
 */
#define _GNU_SOURCE
#include <dlfcn.h>
#include <errno.h>
#include <netinet/in.h>
#include <stdbool.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>
#include <sys/un.h>
#include <unistd.h>

#define NEXT(function) ((__typeof__(&function))dlsym(RTLD_NEXT, #function))

enum { NOTIFICATION = 0x8000, ASSOCIATION_CHANGE = 0x8001, CAME_UP = 0, WAS_LOST = 1, STREAMS = 8 };
enum { OPTION_EVENTS = 11, OPTION_STATUS = 14, CURL_FRESH_CONNECT = 74, CURL_FORBID_REUSE = 75 };

struct association_change {
    uint16_t type, flags;
    uint32_t length;
    uint16_t state, error, outbound_streams, inbound_streams;
    int32_t association;
};
struct association_status {
    int32_t association, state;
    uint32_t window;
    uint16_t unacknowledged, pending, inbound_streams, outbound_streams;
};
struct message_info {
    uint16_t stream, sequence, flags;
    uint32_t protocol;
};
/* It precedes each message. With nothing after it, it says that the association has come up. */
struct envelope {
    uint32_t stream, protocol;
};

static bool stands_in(int fd) {
    int domain = 0, type = 0, saved = errno;
    socklen_t size = sizeof(int);
    NEXT(getsockopt)(fd, SOL_SOCKET, SO_DOMAIN, &domain, &size);
    NEXT(getsockopt)(fd, SOL_SOCKET, SO_TYPE, &type, &size);
    errno = saved;
    return getenv("NGAP_SOCKET") && domain == AF_UNIX && type == SOCK_SEQPACKET;
}

static struct sockaddr_un meeting_place(void) {
    struct sockaddr_un place = {.sun_family = AF_UNIX};
    snprintf(place.sun_path, sizeof place.sun_path, "%s", getenv("NGAP_SOCKET"));
    return place;
}

/* The AMF tells its gNBs apart by their address, so each connection gets a port of its own. */
static void describe_peer(int fd, struct sockaddr *address, socklen_t *size) {
    struct sockaddr_in peer = {AF_INET, htons(30000 + fd), {htonl(INADDR_LOOPBACK)}};
    if (address && size && *size >= sizeof peer) {
        memcpy(address, &peer, sizeof peer);
        *size = sizeof peer;
    }
}

static void announce(int fd) {
    send(fd, &(struct envelope){0}, sizeof(struct envelope), MSG_NOSIGNAL);
}

int socket(int domain, int type, int protocol) {
    if (protocol == IPPROTO_SCTP && getenv("NGAP_SOCKET"))
        return NEXT(socket)(AF_UNIX, SOCK_SEQPACKET, 0);
    return NEXT(socket)(domain, type, protocol);
}

int bind(int fd, const struct sockaddr *address, socklen_t size) {
    return stands_in(fd) ? 0 : NEXT(bind)(fd, address, size);
}

int sctp_bindx(int fd, struct sockaddr *addresses, int count, int flags) {
    return stands_in(fd) ? 0 : NEXT(sctp_bindx)(fd, addresses, count, flags);
}

int listen(int fd, int backlog) {
    if (stands_in(fd)) {
        struct sockaddr_un place = meeting_place();
        unlink(place.sun_path);
        if (NEXT(bind)(fd, (struct sockaddr *)&place, sizeof place)) return -1;
    }
    return NEXT(listen)(fd, backlog);
}

int connect(int fd, const struct sockaddr *address, socklen_t size) {
    if (!stands_in(fd)) return NEXT(connect)(fd, address, size);
    struct sockaddr_un place = meeting_place();
    if (NEXT(connect)(fd, (struct sockaddr *)&place, sizeof place)) return -1;
    announce(fd);
    return 0;
}

int accept(int fd, struct sockaddr *address, socklen_t *size) {
    if (!stands_in(fd)) return NEXT(accept)(fd, address, size);
    int accepted = NEXT(accept)(fd, (struct sockaddr *)NULL, NULL);
    if (accepted >= 0) {
        describe_peer(accepted, address, size);
        announce(accepted);
    }
    return accepted;
}

int setsockopt(int fd, int level, int option, const void *value, socklen_t size) {
    if (level == IPPROTO_SCTP && stands_in(fd)) return 0;
    return NEXT(setsockopt)(fd, level, option, value, size);
}

int getsockopt(int fd, int level, int option, void *value, socklen_t *size) {
    if (level != IPPROTO_SCTP || !stands_in(fd))
        return NEXT(getsockopt)(fd, level, option, value, size);
    if (option == OPTION_EVENTS && *size > 14) *size = 14; /* callers probe for the kernel's size */
    if (option == OPTION_STATUS)
        *(struct association_status *)value = (struct association_status){
            .association = 1, .inbound_streams = STREAMS, .outbound_streams = STREAMS};
    return 0;
}

int sctp_sendmsg(int fd, const void *data, size_t length, struct sockaddr *to, socklen_t size,
                 uint32_t protocol, uint32_t flags, uint16_t stream, uint32_t life, uint32_t tag) {
    if (!stands_in(fd))
        return NEXT(sctp_sendmsg)(fd, data, length, to, size, protocol, flags, stream, life, tag);
    struct envelope envelope = {stream, protocol};
    struct iovec parts[] = {{&envelope, sizeof envelope}, {(void *)data, length}};
    struct msghdr message = {.msg_iov = parts, .msg_iovlen = 2};
    return sendmsg(fd, &message, MSG_NOSIGNAL) < 0 ? -1 : (int)length;
}

int sctp_recvmsg(int fd, void *data, size_t length, struct sockaddr *from, socklen_t *size,
                 struct message_info *info, int *flags) {
    if (!stands_in(fd)) return NEXT(sctp_recvmsg)(fd, data, length, from, size, info, flags);
    struct envelope envelope;
    struct iovec parts[] = {{&envelope, sizeof envelope}, {data, length}};
    ssize_t got = recvmsg(fd, &(struct msghdr){.msg_iov = parts, .msg_iovlen = 2}, 0);
    if (got < 0 && errno != ECONNRESET) return -1;
    describe_peer(fd, from, size);
    *flags = MSG_EOR;
    if (got > (ssize_t)sizeof envelope) {
        if (info) *info = (struct message_info){envelope.stream, .protocol = envelope.protocol};
        return got - sizeof envelope;
    }
    if (got <= 0) usleep(50000); /* a reader that keeps a lost socket would spin */
    struct association_change change = {
        ASSOCIATION_CHANGE, 0, sizeof change, got > 0 ? CAME_UP : WAS_LOST, 0, STREAMS, STREAMS, 1};
    memcpy(data, &change, sizeof change);
    *flags |= NOTIFICATION;
    return sizeof change;
}

int curl_easy_setopt(void *handle, int option, ...);

void *curl_easy_init(void) {
    void *handle = NEXT(curl_easy_init)();
    NEXT(curl_easy_setopt)(handle, CURL_FRESH_CONNECT, 1L);
    NEXT(curl_easy_setopt)(handle, CURL_FORBID_REUSE, 1L);
    return handle;
}

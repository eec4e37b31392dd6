/* A thread that sleeps in read(2) is woken by each request, even one that a polling thread takes.
 * So while there is polling, spare threads sleep in epoll instead, behind an alarm that is armed
 * only while nobody listens. */
#include "fs/base/listener.h"

#include <glib.h>
#include <poll.h>
#include <sched.h>
#include <sys/epoll.h>

#include "fs/base/cleanup.h"
#include "fs/base/clock.h"

enum { FULL_CREDIT = 32, FAILURE_COST = 4, FIRST_REST_REQUESTS = 8, MAX_DOUBLINGS = 5 };

bool poll_credit_allows(struct poll_credit *credit)
{
	if (credit->balance >= 0)
		return true;
	credit->balance++;
	return false;
}

void poll_credit_note(struct poll_credit *credit, bool has_paid)
{
	int balance = credit->balance + (has_paid ? 1 : -FAILURE_COST);
	int doublings = credit->doublings;

	if (balance < 0) {
		credit->balance = -(FIRST_REST_REQUESTS << doublings);
		credit->doublings = MIN(doublings + 1, MAX_DOUBLINGS);
	} else if (balance < FULL_CREDIT) {
		credit->balance = balance;
	} else {
		credit->balance = FULL_CREDIT;
		credit->doublings = 0;
	}
}

/* Time for a client to wake, use its answer and ask again. */
#define POLL_NS (50 * NS_PER_US)

struct listener {
	int fd;
	int alarm_fd; /* an epoll set of the next, for one shot */
	/* An epoll set of `fd`. /dev/fuse does not say which event it signals, and if it were
	 * watched directly would wake a thread even while the alarm is disarmed. */
	int relay_fd;
	bool may_poll;
	atomic_uint listening; /* threads that poll or read */
	struct poll_credit credit;
};

static int watch(int set_fd, int operation, int fd, uint32_t events)
{
	return epoll_ctl(set_fd, operation, fd, &(struct epoll_event){ .events = events });
}

/* This allocates nothing, and cannot fail. Arming wakes a thread if a request is waiting. */
static void set_alarm(const struct listener *listener, bool armed)
{
	watch(listener->alarm_fd, EPOLL_CTL_MOD, listener->relay_fd,
	      EPOLLONESHOT | (armed ? EPOLLIN : 0));
}

int listener_new(int fd, bool may_poll, struct listener **result)
{
	struct listener *listener = g_new(struct listener, 1);
	cpu_set_t allowed;
	bool has_one_processor =
		!sched_getaffinity(0, sizeof(allowed), &allowed) && CPU_COUNT(&allowed) == 1;

	*listener = (struct listener){ fd, -1, -1, .may_poll = may_poll && !has_one_processor };
	if ((listener->alarm_fd = epoll_create1(EPOLL_CLOEXEC)) < 0 ||
	    (listener->relay_fd = epoll_create1(EPOLL_CLOEXEC)) < 0 ||
	    watch(listener->relay_fd, EPOLL_CTL_ADD, fd, EPOLLIN) ||
	    watch(listener->alarm_fd, EPOLL_CTL_ADD, listener->relay_fd, EPOLLONESHOT)) {
		int error = -errno;

		listener_free(listener);
		return error;
	}
	*result = listener;
	return 0;
}

void listener_free(struct listener *listener)
{
	clear_fd(&listener->alarm_fd);
	clear_fd(&listener->relay_fd);
	g_free(listener);
}

int listener_take(struct listener *listener, int (*receive)(void *context), void *context)
{
	if (!listener->may_poll)
		return receive(context);
	bool polls = poll_credit_allows(&listener->credit);
	bool is_spare = polls && listener->listening;

	if (is_spare && epoll_wait(listener->alarm_fd, &(struct epoll_event){ 0 }, 1, -1) < 0)
		return -EINTR;
	/* A spare is woken when requests overlap, and the processors are then better spent on
	 * those. */
	if (is_spare)
		poll_credit_note(&listener->credit, false);
	if (!listener->listening++ && !is_spare)
		set_alarm(listener, false);
	if (polls && !is_spare) {
		int64_t deadline_ns = monotonic_ns() + POLL_NS;
		bool found = false, in_time = true;

		/* This fails if the client is slow, or has to share this processor. */
		while (!found && in_time) {
			found = poll(&(struct pollfd){ listener->fd, POLLIN, 0 }, 1, 0);
			in_time = monotonic_ns() < deadline_ns;
		}
		poll_credit_note(&listener->credit, in_time);
	}
	int result = receive(context);

	if (!--listener->listening)
		set_alarm(listener, true);
	return result;
}

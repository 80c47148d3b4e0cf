"""A decorator that holds BLAS to one thread.

Our matrices are small, and threads that wait for each other cost more than they save.
"""

from threadpoolctl import threadpool_limits

one_thread = threadpool_limits.wrap(limits=1, user_api="blas")

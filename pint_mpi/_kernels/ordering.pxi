# Orders of the unknowns that suit the cache.

def breadth_first(matrix):
    """An order of the rows that keeps neighbours close (Cuthill and McKee's): each connected piece
    is walked twice, the second time from where the first walk ended. Further columns are ignored."""
    cdef int size = matrix.shape[0], done = 0, end = 0, first, walk, start, head, j, k
    result, marks = np.empty(size, np.intc), np.zeros(size, np.intc)
    cdef int *starts = indices(matrix.indptr)
    cdef int *columns = indices(matrix.indices)
    cdef int *order = indices(result)
    cdef int *walks = indices(marks)
    for first in range(size):
        while walks[first] < 2:
            start = first
            for walk in range(walks[first] + 1, 3):
                order[done], walks[start], head, end = start, walk, done, done + 1
                while head < end:
                    for k in range(starts[order[head]], starts[order[head] + 1]):
                        j = columns[k]
                        if j < size and walks[j] < walk:
                            order[end], walks[j], end = j, walk, end + 1
                    head += 1
                start = order[end - 1]
            done = end
    return result


def renumbered(matrix, order, places):
    """The starts, sorted columns and values of the rows `order`, with column j at `places[j]`."""
    cdef entries old = entries_of((matrix.indptr, matrix.indices, matrix.data), float)
    cdef Py_ssize_t total = np.diff(matrix.indptr)[order].sum()
    arrays = np.zeros(len(order) + 1, np.intc), np.empty(total, np.intc), np.empty(total)
    cdef int *starts = indices(arrays[0])
    cdef int *columns = indices(arrays[1])
    cdef double *values = <double *> address(arrays[2], float)
    cdef int *chosen = indices(order)
    cdef int *place = indices(places)
    cdef int count = 0, i, k, p, column
    if len(places) != matrix.shape[1]:
        raise ValueError("expected a place for each column")
    for i in range(len(order)):
        for k in range(old.starts[chosen[i]], old.starts[chosen[i] + 1]):
            column, p = place[old.columns[k]], count
            while p > starts[i] and columns[p - 1] > column:
                columns[p], values[p], p = columns[p - 1], values[p - 1], p - 1
            columns[p], values[p], count = column, (<double *> old.values)[k], count + 1
        starts[i + 1] = count
    return arrays

import cirq


class MPSSampler(cirq.Sampler):
    pass

"""The figures of the paper, and benchmarks. They use only the public interface of jaxcopula."""

"""The algorithms as printed, slowly and plainly, sharing no code with the product."""

import numpy as np

STEPS = (0.6, 0.3, 0.15, 0.075)


def push(line, value):
    line[..., 1:] = line[..., :-1].copy()
    line[..., 0] = value


def mcc(e):
    return np.exp(-(e**2) / 2)


def ehcf(e, eta=1.0, theta=2.0):
    if e == 0 or abs(e) > 20:
        return eta * np.exp(-1) * (e == 0)
    c = np.cosh(eta * e)
    return np.exp(-(c**theta)) * np.sinh(eta * e) * c ** (theta - 1) / e


def switched(size, steps=STEPS):
    trends, state = np.full((len(steps), size), 1 / size), {"power": 0.0}

    def choose(e2, g, r, norm):
        state["power"] = 0.8 * state["power"] + 0.2 * e2
        for k, mu in enumerate(steps):
            p = trends[k]
            trends[k] = (
                (1 - 2 * mu * g * r / norm) * p
                + mu**2 * g**2 * state["power"] * r / norm**2
                + 2 * mu**2 * g**2 * r * p * r / norm**2
                + mu**2 * g**2 * r * np.sum(r * p) / norm**2
            )
        return steps[int(np.argmin(trends.sum(axis=1)))]

    return choose


def vss1(size):
    state = {"mu": 0.6}

    def choose(e2, *_):
        state["mu"] = np.clip(0.97 * state["mu"] + 0.055 * e2, 0.075, 0.6)
        return state["mu"]

    return choose


RULES = {
    "sss": switched,
    "fxnlms": lambda size: lambda *_: 0.15,
    "vss1": vss1,
    "vss2": lambda size: lambda e2, *_: 0.6 * np.arctan(np.sqrt(e2)),
}


def table_two(
    x, d, s, estimate, taps, rule="sss", weight=None, decorrelate=False, steps=None,
    topology="feedforward", feedback=None, feedback_estimate=None,
):  # fmt: skip
    """x is (frames, J), d is (frames, M), and the paths are (M or J, K, taps). Returns e and μ."""
    mics, speakers, _ = s.shape
    used = {"feedforward": slice(-mics), "feedback": slice(-mics, None), "hybrid": slice(None)}
    references = len(range(x.shape[1] + mics)[used[topology]])
    silent = np.zeros((x.shape[1], speakers, 1))
    f, f_hat = (silent if each is None else each for each in (feedback, feedback_estimate))
    w, rebuilt = np.zeros((speakers, references, taps)), np.zeros(mics)
    xs = np.zeros((references, max(taps, estimate.shape[-1])))
    ys = np.zeros((speakers, max(each.shape[-1] for each in (s, estimate, f, f_hat))))

    def heard(paths):
        return np.einsum("mki,ki->m", paths, ys[:, : paths.shape[-1]])

    xf, choose = (
        np.zeros((mics, *w.shape)),
        switched(w.size, steps) if steps else RULES[rule](w.size),
    )
    a, past_xf, past_e = np.zeros((3, 10))
    residual, steps = np.zeros(d.shape), np.zeros(len(x))
    for n in range(len(x)):
        sensed = x[n] - heard(f[..., 1:]) + heard(f_hat[..., 1:])
        push(xs, np.append(sensed, rebuilt)[used[topology]])
        push(ys, np.einsum("kji,ji->k", w, xs[:, :taps]))
        residual[n] = e = d[n] - heard(s)
        rebuilt = e + heard(estimate)
        newest = np.einsum("mki,ji->mkj", estimate, xs[:, : estimate.shape[-1]])
        if decorrelate:
            u, whitened = newest.item() - a @ past_xf, e - a @ past_e
            a += 0.001 * u * past_xf
            push(past_xf, newest.item())
            push(past_e, e[0])
            newest, e = u, whitened
        push(xf, newest)
        norm, e2 = np.sum(xf**2) + 1e-8, np.mean(e**2)
        g = weight(np.sqrt(e2)) if weight else 1.0
        steps[n] = choose(e2, g, np.sum(xf**2, axis=0).ravel(), norm)
        w += steps[n] * g * np.einsum("m,mkji->kji", e, xf) / norm
    return residual, steps


def convex(x, d, s, taps):
    """Two filters, each adapting on its own error."""
    fast, slow, xs, xf = np.zeros((4, taps))
    ys, differences = np.zeros((2, len(s)))
    a, residual = 0.0, np.zeros(len(x))
    for n in range(len(x)):
        push(xs, x[n])
        mix = 1 / (1 + np.exp(-a))
        push(ys, mix * fast @ xs + (1 - mix) * slow @ xs)
        push(differences, (fast - slow) @ xs)
        push(xf, s @ xs[: len(s)])
        residual[n] = e = d[n] - s @ ys
        delta, norm = s @ differences, xf @ xf + 1e-8
        fast += 0.6 * (e - (1 - mix) * delta) * xf / norm
        slow += 0.075 * (e + mix * delta) * xf / norm
        a = np.clip(a + 25 * e * delta * mix * (1 - mix), -4, 4)
    return residual

"""Models of many kinds, each with the R0 that the literature or a hand derivation gives."""

from dataclasses import dataclass

import sympy as sp

from derive import Model
from derive.model.notation.parser import parse


def pairs(text):
    return dict(item.split("=", 1) for item in text.split())


def build(equations, values="", initial="", definitions="", **fields):
    """A model from equations split by semicolons, and from name=value words."""
    return Model(
        fields.pop("name", "test"),
        equations.replace(";", "\n"),
        parameters=pairs(values),
        initial=pairs(initial),
        definitions=pairs(definitions),
        **fields,
    )


def formula(text):
    return parse(text, sp.Symbol)


@dataclass
class Case:
    equations: str
    values: str
    infected: str
    r0: str
    initial: str = ""
    definitions: str = ""
    inferable: bool = True

    def model(self, infer=False):
        infected = None if infer else self.infected
        return build(self.equations, self.values, self.initial, self.definitions, infected=infected)


SIR = "beta=0.4 gamma=0.1 mu=0.02"

ZOO = {
    "closed mass action": Case(
        "S'=-beta*S*I; I'=beta*S*I-gamma*I; R'=gamma*I", "beta=0.001 gamma=0.2", "I", "1000*beta/gamma", "S=890 I=10 R=100"
    ),
    "closed with N a parameter": Case(
        "S'=-beta*S*I/N; I'=beta*S*I/N-gamma*I; R'=gamma*I", "beta=0.4 gamma=0.1 N=500", "I", "beta/gamma", "S=499 I=1"
    ),
    "closed with counters": Case(
        "S'=-beta*S*I; E'=beta*S*I-sigma*E; I'=sigma*E-(gamma+alpha)*I; R'=gamma*I; D'=alpha*I; C'=sigma*E",
        "beta=0.001 sigma=0.2 gamma=0.1 alpha=0.01", "E I", "1000*beta/(gamma+alpha)", "S=990 I=10 C=10",
    ),
    "closed SIRS": Case(
        "S'=-beta*S*I+w*R; I'=beta*S*I-gamma*I; R'=gamma*I-w*R", "beta=0.5 gamma=0.1 w=0.01", "I", "beta/gamma", "S=0.7 I=0.1 R=0.2"
    ),
    "closed with reinfection": Case(
        "S'=-beta*S*I; I'=beta*S*I+s*beta*R*I-gamma*I; R'=gamma*I-s*beta*R*I", "beta=0.5 gamma=0.1 s=0.3", "I", "beta/gamma", "S=0.3 I=0.1 R=0.6"
    ),
    "closed with waning vaccine": Case(
        "S'=-beta*S*I-nu*S+w*V; V'=nu*S-w*V-s*beta*V*I; I'=beta*(S+s*V)*I-gamma*I; R'=gamma*I",
        "beta=0.5 gamma=0.1 s=0.2 nu=0.05 w=0.01", "I", "beta*(w+s*nu)/(gamma*(w+nu))", "S=0.99 I=0.01",
    ),
    "closed two groups": Case(
        "S1'=-a1*S1*(a1*I1+a2*I2); I1'=a1*S1*(a1*I1+a2*I2)-g*I1; S2'=-a2*S2*(a1*I1+a2*I2); I2'=a2*S2*(a1*I1+a2*I2)-g*I2; R'=g*(I1+I2)",
        "a1=0.02 a2=0.05 g=0.1", "I1 I2", "(300*a1^2+100*a2^2)/g", "S1=290 I1=10 S2=100",
    ),
    "births balance deaths": Case(
        "S'=mu*N-beta*S*I/N-(mu+nu)*S; I'=beta*S*I/N-(gamma+mu)*I; R'=gamma*I+nu*S-mu*R",
        f"{SIR} nu=0.01", "I", "beta*mu/((gamma+mu)*(mu+nu))", "S=99 I=1", "N=S+I+R",
    ),
    "vaccination at birth": Case(
        "S'=(1-p)*L-beta*S*I-mu*S; I'=beta*S*I-(gamma+mu)*I; R'=p*L+gamma*I-mu*R; D'=mu*(S+I+R)",
        f"{SIR} p=0.6 L=0.02", "I", "(1-p)*L*beta/(mu*(gamma+mu))",
    ),
    "logistic": Case(
        "S'=r*N*(1-N/K)-beta*S*I-mu*S; I'=beta*S*I-(gamma+mu)*I; R'=gamma*I-mu*R",
        f"{SIR} r=0.1 K=10", "I", "beta*K*(1-mu/r)/(gamma+mu)", definitions="N=S+I+R",
    ),
    "quadratic": Case(
        "S'=L+b*N-beta*S*I-(mu+m*N)*S; I'=beta*S*I-(gamma+mu+m*N)*I; R'=gamma*I-(mu+m*N)*R",
        f"{SIR} L=0.3 b=0.05 m=0.001", "I",
        "beta*(b-mu+sqrt((b-mu)^2+4*m*L))/(2*m)/(gamma+mu+(b-mu+sqrt((b-mu)^2+4*m*L))/2)", definitions="N=S+I+R",
    ),
    "Allee effect": Case(
        "S'=r*S*(S/A-1)*(1-S/K)-beta*S*I; I'=beta*S*I-gamma*I", "r=0.1 A=2 K=10 beta=0.1 gamma=0.3", "I", "beta*K/gamma"
    ),
    "Ricker births": Case(
        "S'=b*N*exp(-a*N)-beta*S*I-mu*S; I'=beta*S*I-(gamma+mu)*I; R'=gamma*I-mu*R",
        f"{SIR} b=0.1 a=0.5", "I", "beta*log(b/mu)/(a*(gamma+mu))", definitions="N=S+I+R",
    ),
    "Gompertz births": Case("S'=r*S*log(K/S)-beta*S*I; I'=beta*S*I-gamma*I", "r=0.1 K=10 beta=0.1 gamma=0.3", "I", "beta*K/gamma"),
    "theta logistic": Case("S'=r*S*(1-(S/K)^h)-beta*S*I; I'=beta*S*I-gamma*I", "r=0.1 K=10 h=1.5 beta=0.1 gamma=0.3", "I", "beta*K/gamma"),
    "aquatic stage": Case(
        "S'=mu*H-b*S*W/H-mu*S; I'=b*S*W/H-(gamma+mu)*I; A'=phi*(1-A/K)*(M+W)-(eta+d)*A; M'=eta*A-c*M*I/H-m*M; W'=c*M*I/H-m*W",
        "mu=0.001 H=1000 b=0.3 c=0.3 gamma=0.2 phi=6 K=3000 eta=0.08 d=0.25 m=0.1", "I W",
        "sqrt(b*c*K*eta/m*(1-m*(eta+d)/(phi*eta))/(H*m*(gamma+mu)))",
    ),
    "infected eggs": Case(
        "S'=mu-b*S*W-mu*S; I'=b*S*W-(gamma+mu)*I; A'=m*(1-q*W)-eta*A; B'=m*q*W-eta*B; M'=eta*A-c*M*I-m*M; W'=eta*B+c*M*I-m*W",
        "mu=0.001 b=0.3 c=0.3 gamma=0.2 eta=0.08 m=0.1 q=0.2", "I B W", "q/2+sqrt(q^2/4+b*c/(m*(gamma+mu)))",
    ),
    "vertical transmission": Case(
        "S'=mu*(N-p*I)-beta*S*I/N-mu*S; I'=beta*S*I/N+p*mu*I-(gamma+mu)*I; R'=gamma*I-mu*R",
        f"{SIR} p=0.3", "I", "(beta+p*mu)/(gamma+mu)", "S=99 I=1", "N=S+I+R",
    ),
    "vertical in a bracket": Case(
        "S'=mu*(1-p*I)-beta*S*I-mu*S; I'=beta*S*I-(gamma+(1-p)*mu)*I", f"{SIR} p=0.3", "I", "(beta+p*mu)/(gamma+mu)"
    ),
    "vertical into latency": Case(
        "S'=mu-p*mu*E-q*mu*I-beta*S*I-mu*S; E'=beta*S*I+p*mu*E+q*mu*I-(s+mu)*E; I'=s*E-(gamma+mu)*I",
        f"{SIR} p=0.3 q=0.5 s=0.2", "E I", "(p*mu+(beta+q*mu)*s/(gamma+mu))/(s+mu)",
    ),
    "exogenous reinfection": Case(
        "S'=L-b*S*I/N-mu*S; E'=b*(S+s*T)*I/N-p*b*E*I/N-(mu+k)*E; I'=p*b*E*I/N+k*E-(mu+r)*I; T'=r*I-s*b*T*I/N-mu*T",
        "L=4 b=13 mu=0.02 p=0.4 k=0.005 s=0.9 r=2", "E I", "b*k/((mu+k)*(mu+r))", "S=190 I=10", "N=S+E+I+T",
    ),
    "reinfection beside relapse": Case(
        "S'=mu-b*S*I-mu*S; I'=b*(S+s*R)*I+w*R-(mu+g)*I; R'=g*I-s*b*R*I-(w+mu)*R",
        "b=0.3 mu=0.02 s=0.5 w=0.01 g=0.2", "I R", "b*(w+mu)/(mu*(w+mu+g))", "S=0.9 I=0.1",
    ),
    "a share that vaccinates": Case(
        "S'=mu*(1-x)-b*S*I-mu*S; I'=b*S*I-(g+mu)*I; x'=k*x*(1-x)*(w*I-r)",
        "mu=0.02 b=0.4 g=0.1 k=1 w=2 r=0.1", "I", "b/(g+mu)", "S=0.5 I=0.01 x=0.4",
    ),
    "a reservoir, its water and a dead end": Case(
        "S'=L-(b1*J+b2*W)*S-mu*S; I'=(b1*J+b2*W)*S-(g+mu)*I; U'=A-b3*U*J-m*U; J'=b3*U*J-m*J; W'=x*J-d*W",
        "L=1 b1=0.01 b2=0.02 mu=0.1 g=0.2 A=2 b3=0.05 m=0.2 x=1 d=0.5", "I J W", "b3*A/m^2", "S=10 U=9 J=1",
    ),
    "ticks infected as they moult": Case(
        "L'=f*(A+B)-(d+m)*L-q*L^2; N'=d*L*(1-b*H)-(e+m)*N; M'=d*L*b*H-(e+m)*M; A'=e*N-m*A; B'=e*M-m*B; H'=c*M*(1-H)-r*H",
        "f=3 d=0.3 m=0.1 q=0.01 b=0.5 e=0.2 c=0.01 r=0.2", "M H", "sqrt(c*b*d*(f*e*d/(m*(e+m))-d-m)/(q*r*(e+m)))", "L=500 H=0.1",
    ),
    "relapse": Case(
        "S'=mu-beta*S*I-mu*S; I'=beta*S*I+r*R-(gamma+mu)*I; R'=gamma*I-(r+mu)*R",
        f"{SIR} r=0.05", "I R", "beta*(r+mu)/(mu*(gamma+mu+r))",
    ),
    "treatment that fails": Case(
        "S'=L-b1*S*I/N-mu*S; E'=b1*S*I/N+b2*T*I/N-(mu+nu+r1)*E+p*r2*I; I'=nu*E-(mu+r2)*I; T'=r1*E+(1-p)*r2*I-b2*T*I/N-mu*T",
        "L=10 b1=2 b2=1 mu=0.02 nu=0.1 r1=0.3 r2=0.5 p=0.2", "E I", "b1*nu/((mu+nu+r1)*(mu+r2)-nu*p*r2)", definitions="N=S+E+I+T",
    ),
    "fast and slow progression": Case(
        "S'=L-beta*S*I-mu*S; E'=(1-p)*beta*S*I-(v+mu)*E; I'=p*beta*S*I+v*E-(gamma+mu)*I",
        f"{SIR} L=0.02 p=0.1 v=0.01", "E I", "beta*L/mu*(p+(1-p)*v/(v+mu))/(gamma+mu)",
    ),
    "asymptomatic route": Case(
        "S'=-beta*S*(I+k*A); E'=beta*S*(I+k*A)-s*E; I'=p*s*E-g*I; A'=(1-p)*s*E-h*A; R'=g*I+h*A",
        "beta=0.5 k=0.5 s=0.2 p=0.6 g=0.1 h=0.2", "E I A", "beta*(p/g+k*(1-p)/h)", "S=0.99 E=0.01",
    ),
    "shedding": Case(
        "S'=L-b*S*W/(K+W)-c*S*I-mu*S; I'=b*S*W/(K+W)+c*S*I-(gamma+mu)*I; W'=xi*I-d*W",
        "L=2 b=0.1 K=1000 c=0.001 mu=0.02 gamma=0.2 xi=10 d=0.3", "I W", "L/mu*(c+b*xi/(K*d))/(gamma+mu)",
    ),
    "pathogen that grows": Case(
        "S'=L-b*S*W-mu*S; I'=b*S*W-(gamma+mu)*I; W'=xi*I+r*W*(1-W/K)-d*W",
        "L=2 b=0.001 K=1000 mu=0.02 gamma=0.2 xi=10 d=0.3 r=0.1", "I W", "L/mu*b*xi/((d-r)*(gamma+mu))",
    ),
    "virus and immune cells": Case(
        "T'=L-d*T-b*T*V; I'=b*T*V-a*I-k*I*Z; V'=n*a*I-c*V-b*T*V; Z'=g*I*Z-h*Z",
        "L=10 d=0.1 b=0.002 a=0.5 k=1 n=100 c=3 g=0.1 h=0.2", "I V", "n*b*L/(c*d+b*L)",
    ),
    "target cells that do not renew": Case(
        "T'=-b*T*V; I'=b*T*V-a*I; V'=p*I-c*V", "b=0.00001 a=2 p=30 c=3", "I V", "100000*b*p/(a*c)", "T=100000 V=50"
    ),
    "two strains": Case(
        "S'=mu-b1*S*I1-b2*S*I2-mu*S; I1'=b1*S*I1-(g1+mu)*I1; I2'=b2*S*I2-(g2+mu)*I2",
        "mu=0.02 b1=0.3 b2=0.5 g1=0.1 g2=0.3", "I1 I2", "Max(b1/(g1+mu),b2/(g2+mu))",
    ),
    "mutation": Case(
        "S'=mu-b1*S*I1-b2*S*I2-mu*S; I1'=b1*S*I1-(g1+m+mu)*I1; I2'=b2*S*I2+m*I1-(g2+mu)*I2",
        "mu=0.02 b1=0.3 b2=0.5 g1=0.1 g2=0.3 m=0.01", "I1 I2", "Max(b1/(g1+m+mu),b2/(g2+mu))",
    ),
    "superinfection": Case(
        "S'=mu-b1*S*I1-b2*S*I2-mu*S; I1'=b1*S*I1-(g1+mu)*I1+v*I1*I2; I2'=b2*S*I2-(g2+mu)*I2-v*I1*I2",
        "mu=0.02 b1=0.3 b2=0.5 g1=0.1 g2=0.3 v=0.2", "I1 I2", "Max(b1/(g1+mu),b2/(g2+mu))", inferable=False,
    ),
    "two hosts and a vector": Case(
        "S1'=m1-a1*S1*W-m1*S1; I1'=a1*S1*W-g1*I1; S2'=m2-a2*S2*W-m2*S2; I2'=a2*S2*W-g2*I2; M'=m-M*(c1*I1+c2*I2)-m*M; W'=M*(c1*I1+c2*I2)-m*W",
        "m1=0.01 m2=0.02 m=0.1 a1=0.2 a2=0.3 c1=0.1 c2=0.4 g1=0.2 g2=0.3", "I1 I2 W", "sqrt((a1*c1/g1+a2*c2/g2)/m)",
    ),
    "three hosts in a ring": Case(
        "x'=a*z*(1-x)-g*x; y'=b*x*(1-y)-h*y; z'=c*y*(1-z)-k*z", "a=1 b=2 c=3 g=0.5 h=0.7 k=0.9", "x y z", "(a*b*c/(g*h*k))^(1/3)"
    ),
    "two mixed groups": Case(
        "x'=(1-x)*(a*x+b*y)-g*x; y'=(1-y)*(c*x+d*y)-g*y", "a=1 b=0.2 c=0.3 d=0.5 g=0.4", "x y", "(a+d+sqrt((a-d)^2+4*b*c))/(2*g)"
    ),
    "two like patches": Case(
        "S1'=mu-beta*S1*I1-mu*S1+m*(S2-S1); S2'=mu-beta*S2*I2-mu*S2+m*(S1-S2); I1'=beta*S1*I1-gamma*I1+m*(I2-I1); I2'=beta*S2*I2-gamma*I2+m*(I1-I2)",
        f"{SIR} m=0.05", "I1 I2", "beta/gamma",
    ),
    "dead-end host": Case(
        "A'=r*A*(1-A/K)-b*A*B; B'=b*A*B-d*B; S'=L-c*S*B-mu*S; I'=c*S*B-(gamma+mu)*I; R'=gamma*I-mu*R",
        "r=0.1 K=100 b=0.01 d=0.3 L=1 c=0.001 mu=0.02 gamma=0.1", "B I", "b*K/d",
    ),
    "quarantine by contact": Case(
        "S'=-c*(b+q*(1-b))*S*I+w*Q; Q'=c*q*(1-b)*S*I-w*Q; E'=c*b*(1-q)*S*I-s*E; I'=s*E-g*I; H'=c*b*q*S*I-g*H; R'=g*(I+H)",
        "c=5 b=0.1 q=0.2 w=0.07 s=0.2 g=0.1", "E I", "c*b*(1-q)/g", "S=0.99 I=0.01",
    ),
    "saturated treatment": Case(
        "S'=mu-beta*S*I/(1+a*I)-mu*S; I'=beta*S*I/(1+a*I)-(gamma+mu)*I-r*I/(1+k*I); R'=gamma*I+r*I/(1+k*I)-mu*R",
        f"{SIR} a=2 r=0.1 k=3", "I", "beta/(gamma+mu+r)",
    ),
    "treatment with a ceiling": Case(
        "S'=mu-beta*S*I-mu*S; I'=beta*S*I-(gamma+mu)*I-Min(r*I,k)", f"{SIR} r=0.1 k=3", "I", "beta/(gamma+mu+r)"
    ),
    "exponential incidence": Case(
        "S'=mu-S*(1-exp(-beta*I))-mu*S; I'=S*(1-exp(-beta*I))-(gamma+mu)*I", SIR, "I", "beta/(gamma+mu)"
    ),
    "growth in a bracket": Case("S'=mu-S*(beta*I+mu); I'=I*(beta*S-gamma-mu)", SIR, "I", "beta/(gamma+mu)"),
    "scaled time": Case("s'=e*(1-s)-R*s*i; i'=i*(R*s-1)", "R=3 e=0.01", "i", "R"),
    "SIS in one equation": Case("I'=beta*I*(N-I)/N-gamma*I", "beta=0.4 gamma=0.1 N=100", "I", "beta/gamma"),
    "SIS multiplied out": Case("I'=beta*I-beta*I^2-gamma*I", "beta=0.4 gamma=0.1", "I", "beta/gamma"),
    "host and vector multiplied out": Case(
        "x'=a*y-a*x*y-r*x; y'=c*x-c*x*y-m*y", "a=0.3 c=0.2 r=0.05 m=0.1", "x y", "sqrt(a*c/(r*m))"
    ),
    "susceptibles left implicit": Case(
        "E'=beta*I*(1-E-I-R)-(s+mu)*E; I'=s*E-(gamma+mu)*I; R'=gamma*I+nu*(1-E-I-R)-mu*R",
        f"{SIR} s=0.2 nu=0.01", "E I", "beta*s*mu/((s+mu)*(gamma+mu)*(mu+nu))",
    ),
    "population as a state": Case(
        "S'=mu*N-beta*S*I/N-mu*S; I'=beta*S*I/N-(gamma+mu+a)*I; N'=-a*I", f"{SIR} a=0.05", "I", "beta/(gamma+mu+a)", "S=99 I=1 N=100"
    ),
    "numbers only": Case(
        "S'=10-0.001*S*I-0.02*S; E'=0.001*S*I-0.22*E; I'=0.2*E-0.12*I; R'=0.1*I-0.02*R", "", "E I", "0.5*0.2/(0.22*0.12)"
    ),
    "lumped losses": Case(
        "S'=L-beta*S*I-mu*S; E'=beta*S*I-k1*E; I'=s*E-k2*I", "L=0.02 beta=0.4 mu=0.02 k1=0.22 s=0.2 k2=0.12", "E I", "beta*L*s/(mu*k1*k2)"
    ),
    "predator on the hosts": Case(
        "S'=r*S*(1-S/K)-beta*S*I-a*S*P; I'=beta*S*I-gamma*I-c*I*P; P'=e*a*S*P-d*P",
        "r=1 K=10 beta=0.4 a=0.2 gamma=0.1 c=0.1 e=0.5 d=0.3", "I", "beta*d/(e*a)/(gamma+c*r/a*(1-d/(e*a*K)))", inferable=False,
    ),
}  # fmt: skip

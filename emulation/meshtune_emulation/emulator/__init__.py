"""Real agents, brokers, babeld and traffic in network namespaces.

Each radio is a veth into one bridge. Airtime is charged by bytes, as if all packets had 1000.
Link-local control traffic meets loss, of at most 80% a try, but no queue. Access points and radar
exist only in the medium. Where babeld stands in for batman-adv, it runs on every radio, with each
link's airtime at its first width as the cost.
"""

// Sends a frozen mesh's traffic through ns-3's 802.11a PHY and MAC.
//
// Standard input, written by script.py, has one statement a line. Nodes, ports and tables are
// numbered from 0 in the order of their statements.
//
//   node
//   loss NODE NODE DB
//   radio NODE CHANNEL DBM                  a port
//   cable NODE NODE MBPS                    two ports
//   table                                   the routes toward one destination
//   sink TABLE NODE
//   hop TABLE PORT PEER_PORT WEIGHT
//   stream TABLE NODE MBPS
//   foreign PORT DUTY
//
// Standard output has a line for each stream: the packets that arrived in the measured time, and
// the sum of their delays in seconds.

#include <ns3/config.h>
#include <ns3/constant-position-mobility-model.h>
#include <ns3/double.h>
#include <ns3/flow-id-tag.h>
#include <ns3/propagation-delay-model.h>
#include <ns3/propagation-loss-model.h>
#include <ns3/rng-seed-manager.h>
#include <ns3/simple-net-device-helper.h>
#include <ns3/simulator.h>
#include <ns3/string.h>
#include <ns3/wifi-mac-helper.h>
#include <ns3/yans-wifi-helper.h>

#include <algorithm>
#include <deque>
#include <iostream>
#include <iterator>
#include <map>
#include <set>
#include <sstream>
#include <vector>

namespace {

using namespace ns3;

constexpr uint32_t PAYLOAD_BYTES = 1000;
constexpr uint32_t UDP_IP_BYTES = 28;
constexpr int MAX_HOPS = 64;
constexpr double HEARD_DBM = -88;
constexpr double OUT_OF_REACH_DB = 250;
// A 1000-byte broadcast at 6 Mb/s.
constexpr double FOREIGN_FRAME_S = 1.4e-3;
// IEEE 802's two EtherTypes for experiments.
constexpr uint16_t OUR_TRAFFIC = 0x88b5, FOREIGN_TRAFFIC = 0x88b6;

struct Hop {
    Ptr<NetDevice> port;
    Address peer;
    double weight;
    uint64_t packets = 0;

    // Always taking the hop whose next packet is due first spreads packets evenly by weight.
    double Due() const { return (packets + 0.5) / weight; }
};

struct Table {
    std::set<uint32_t> sinks;
    std::map<uint32_t, std::vector<Hop>> hops;
};

struct Stream {
    size_t table;
    uint32_t source;
    double gapS;
    uint64_t arrived = 0;
    double delayS = 0;
};

// What a packet's headers would say. The packet carries its place in the list as a tag.
struct Journey {
    size_t stream;
    Time began;
    int hops = 0;
};

class Replay {
  public:
    Replay()
    {
        m_loss->SetDefaultLoss(OUT_OF_REACH_DB);
        m_wifi.SetStandard(WIFI_STANDARD_80211a);
        m_wifi.SetRemoteStationManager("ns3::IdealWifiManager");
        m_mac.SetType("ns3::AdhocWifiMac");
        m_phy.Set("CcaSensitivity", DoubleValue(HEARD_DBM));
        m_phy.SetPreambleDetectionModel(
            "ns3::ThresholdPreambleDetectionModel", "MinimumRssi", DoubleValue(HEARD_DBM));
    }

    // False if the statement is not one of ours.
    bool Obey(const std::string& verb, const std::vector<double>& a)
    {
        if (verb == "node") {
            m_nodes.push_back(CreateObject<Node>());
            m_nodes.back()->AggregateObject(CreateObject<ConstantPositionMobilityModel>());
        } else if (verb == "loss") {
            m_loss->SetLoss(Place(a.at(0)), Place(a.at(1)), a.at(2));
        } else if (verb == "radio") {
            AddRadio(m_nodes.at(a.at(0)), a.at(1), a.at(2));
        } else if (verb == "cable") {
            AddCable(m_nodes.at(a.at(0)), m_nodes.at(a.at(1)), a.at(2));
        } else if (verb == "table") {
            m_tables.emplace_back();
        } else if (verb == "sink") {
            m_tables.at(a.at(0)).sinks.insert(a.at(1));
        } else if (verb == "hop") {
            Hop hop{m_ports.at(a.at(1)), m_ports.at(a.at(2))->GetAddress(), a.at(3)};
            m_tables.at(a.at(0)).hops[hop.port->GetNode()->GetId()].push_back(hop);
        } else if (verb == "stream") {
            m_streams.push_back({size_t(a.at(0)), uint32_t(a.at(1)), 8e-6 * PAYLOAD_BYTES / a.at(2)});
            Simulator::Schedule(Start(), &Replay::Originate, this, m_streams.size() - 1);
        } else if (verb == "foreign") {
            Time gap = Seconds(FOREIGN_FRAME_S / a.at(1));
            Simulator::Schedule(Start(), &Replay::Disturb, this, m_ports.at(a.at(0)), gap);
        } else {
            return false;
        }
        return true;
    }

    void Run(double warmupS, double measuredS)
    {
        m_measuredFrom = Seconds(warmupS);
        Simulator::Stop(Seconds(warmupS + measuredS));
        Simulator::Run();
        for (const Stream& stream : m_streams) {
            std::cout << stream.arrived << ' ' << stream.delayS << '\n';
        }
    }

  private:
    Ptr<MobilityModel> Place(size_t node) { return m_nodes.at(node)->GetObject<MobilityModel>(); }

    Time Start() { return Seconds(m_random->GetValue(0, 0.02)); }

    // Channels are orthogonal, so each is a medium of its own.
    void AddRadio(Ptr<Node> node, int channel, double powerDbm)
    {
        Ptr<YansWifiChannel>& medium = m_media[channel];
        if (!medium) {
            medium = CreateObject<YansWifiChannel>();
            medium->SetPropagationLossModel(m_loss);
            medium->SetPropagationDelayModel(CreateObject<ConstantSpeedPropagationDelayModel>());
        }
        m_phy.SetChannel(medium);
        m_phy.Set("TxPowerStart", DoubleValue(powerDbm));
        m_phy.Set("TxPowerEnd", DoubleValue(powerDbm));
        AddPorts(m_wifi.Install(m_phy, m_mac, node));
    }

    void AddCable(Ptr<Node> a, Ptr<Node> b, double mbps)
    {
        SimpleNetDeviceHelper cable;
        cable.SetDeviceAttribute("DataRate", StringValue(std::to_string(mbps) + "Mbps"));
        AddPorts(cable.Install(NodeContainer(a, b)));
    }

    void AddPorts(const NetDeviceContainer& devices)
    {
        for (auto each = devices.Begin(); each != devices.End(); ++each) {
            (*each)->SetReceiveCallback(MakeCallback(&Replay::Receive, this));
            m_ports.push_back(*each);
        }
    }

    void Originate(size_t index)
    {
        const Stream& stream = m_streams[index];
        Ptr<Packet> packet = Create<Packet>(PAYLOAD_BYTES + UDP_IP_BYTES);
        packet->AddPacketTag(FlowIdTag(m_journeys.size()));
        m_journeys.push_back({index, Simulator::Now()});
        Route(stream.source, packet);
        // Without jitter, streams of one rate would keep step, and the same one would always lose.
        Time gap = Seconds(stream.gapS * m_random->GetValue(0.9, 1.1));
        Simulator::Schedule(gap, &Replay::Originate, this, index);
    }

    void Disturb(Ptr<NetDevice> port, Time gap)
    {
        port->Send(Create<Packet>(PAYLOAD_BYTES), port->GetBroadcast(), FOREIGN_TRAFFIC);
        Simulator::Schedule(gap, &Replay::Disturb, this, port, gap);
    }

    bool Receive(Ptr<NetDevice> port, Ptr<const Packet> packet, uint16_t type, const Address&)
    {
        if (type == OUR_TRAFFIC) {
            Route(port->GetNode()->GetId(), packet->Copy());
        }
        return true;
    }

    void Route(uint32_t node, Ptr<Packet> packet)
    {
        FlowIdTag tag;
        packet->PeekPacketTag(tag);
        Journey& journey = m_journeys[tag.GetFlowId()];
        Stream& stream = m_streams[journey.stream];
        Table& table = m_tables[stream.table];
        std::vector<Hop>& hops = table.hops[node];
        if (table.sinks.count(node)) {
            if (Simulator::Now() >= m_measuredFrom) {
                stream.arrived++;
                stream.delayS += (Simulator::Now() - journey.began).GetSeconds();
            }
        } else if (!hops.empty() && journey.hops++ < MAX_HOPS) {
            auto sooner = [](const Hop& a, const Hop& b) { return a.Due() < b.Due(); };
            Hop& hop = *std::min_element(hops.begin(), hops.end(), sooner);
            hop.packets++;
            hop.port->Send(packet, hop.peer, OUR_TRAFFIC);
        }
    }

    Ptr<MatrixPropagationLossModel> m_loss = CreateObject<MatrixPropagationLossModel>();
    Ptr<UniformRandomVariable> m_random = CreateObject<UniformRandomVariable>();
    WifiHelper m_wifi;
    WifiMacHelper m_mac;
    YansWifiPhyHelper m_phy;
    std::map<int, Ptr<YansWifiChannel>> m_media;
    std::vector<Ptr<Node>> m_nodes;
    std::vector<Ptr<NetDevice>> m_ports;
    std::vector<Table> m_tables;
    std::vector<Stream> m_streams;
    std::deque<Journey> m_journeys;
    Time m_measuredFrom;
};

}  // namespace

int main(int argc, char** argv)
{
    if (argc != 4) {
        std::cerr << "usage: replay WARMUP_S MEASURED_S SEED < STATEMENTS\n";
        return 2;
    }
    RngSeedManager::SetRun(std::stoull(argv[3]));
    Config::SetDefault("ns3::WifiMacQueue::MaxSize", StringValue("100p"));
    Replay replay;
    for (std::string line, verb; std::getline(std::cin, line);) {
        std::istringstream words(line);
        words >> verb;
        if (!replay.Obey(verb, {std::istream_iterator<double>(words), {}})) {
            std::cerr << "not a statement: " << line << '\n';
            return 2;
        }
    }
    replay.Run(std::stod(argv[1]), std::stod(argv[2]));
    Simulator::Destroy();
}

// Sends a frozen mesh's traffic through ns-3's Wi-Fi PHY and MAC.
//
// Standard input, written by script.py, has one statement a line. Nodes, ports and tables are
// numbered from 0 in the order of their statements.
//
//   packets BYTES QUEUE_PACKETS             before all else
//   node
//   loss FROM_NODE TO_NODE DB
//   radio NODE GENERATION GHZ CENTRE MHZ PRIMARY_INDEX DBM EXTRA_LOSS_DB
//                                           a port; Wi-Fi 2 is 802.11a, 3 g, 4 n, 5 ac and 6 ax
//   cable NODE NODE MBPS                    two ports
//   table                                   the routes toward one destination
//   sink TABLE NODE
//   hop TABLE PORT PEER_PORT WEIGHT
//   stream TABLE NODE MBPS
//   foreign PORT DUTY
//
// Standard output has a line for each stream: the packets that arrived in the measured time, and
// the sum of their delays in seconds.

#include <ns3/boolean.h>
#include <ns3/config.h>
#include <ns3/constant-position-mobility-model.h>
#include <ns3/double.h>
#include <ns3/multi-model-spectrum-channel.h>
#include <ns3/propagation-delay-model.h>
#include <ns3/propagation-loss-model.h>
#include <ns3/rng-seed-manager.h>
#include <ns3/simple-net-device-helper.h>
#include <ns3/simulator.h>
#include <ns3/spectrum-wifi-helper.h>
#include <ns3/string.h>
#include <ns3/uinteger.h>
#include <ns3/wifi-mac-helper.h>
#include <ns3/wifi-net-device.h>
#include <ns3/yans-wifi-helper.h>

#include <algorithm>
#include <cstdlib>
#include <deque>
#include <iostream>
#include <iterator>
#include <map>
#include <set>
#include <sstream>
#include <vector>

namespace {

using namespace ns3;

constexpr uint32_t UDP_IP_BYTES = 28;
constexpr int MAX_HOPS = 64;
constexpr double HEARD_DBM = -88;
constexpr double OUT_OF_REACH_DB = 250;
// From 20 dBm, a signal 8 dB under the noise. Leaving weaker ones out saves most of the time.
constexpr double NEGLIGIBLE_LOSS_DB = 122;
constexpr uint32_t STREAMS = 2;
// Three packets to a frame, and the longest aggregates of 802.11n and of the usual 802.11ac chip.
constexpr uint32_t AMSDU_BYTES = 4400, HT_AMPDU_BYTES = 65535, VHT_AMPDU_BYTES = 262143;
// A broadcast at 6 Mb/s.
constexpr uint32_t FOREIGN_BYTES = 1000;
constexpr double FOREIGN_FRAME_S = 1.4e-3;
// IEEE 802's two EtherTypes for experiments.
constexpr uint16_t OUR_TRAFFIC = 0x88b5, FOREIGN_TRAFFIC = 0x88b6;

struct Radio {
    int generation, bandGhz, centre, widthMhz, primaryIndex;
    double powerDbm, extraLossDb;
};

const std::map<int, WifiStandard> STANDARDS = {{2, WIFI_STANDARD_80211a},
                                               {3, WIFI_STANDARD_80211g},
                                               {4, WIFI_STANDARD_80211n},
                                               {5, WIFI_STANDARD_80211ac},
                                               {6, WIFI_STANDARD_80211ax}};
const std::map<int, std::string> BANDS = {{2, "BAND_2_4GHZ"}, {5, "BAND_5GHZ"}, {6, "BAND_6GHZ"}};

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

// What a packet's headers would say. The payload is its place in the list, as tags do not survive
// aggregation.
struct Journey {
    size_t stream;
    Time began;
    int hops = 0;
};

class Replay {
  public:
    Replay() { m_loss->SetDefaultLoss(OUT_OF_REACH_DB); }

    // False if the statement is not one of ours.
    bool Obey(const std::string& verb, const std::vector<double>& a)
    {
        if (verb == "packets") {
            m_payloadBytes = a.at(0);
            Config::SetDefault("ns3::WifiMacQueue::MaxSize",
                               StringValue(std::to_string(int(a.at(1))) + "p"));
        } else if (verb == "node") {
            m_nodes.push_back(CreateObject<Node>());
            m_nodes.back()->AggregateObject(CreateObject<ConstantPositionMobilityModel>());
        } else if (verb == "loss") {
            m_loss->SetLoss(Place(a.at(0)), Place(a.at(1)), a.at(2), false);
        } else if (verb == "radio") {
            auto whole = [&a](size_t i) { return int(a.at(i)); };
            AddRadio(m_nodes.at(a.at(0)),
                     {whole(1), whole(2), whole(3), whole(4), whole(5), a.at(6), a.at(7)});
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
            m_streams.push_back({size_t(a.at(0)), uint32_t(a.at(1)), 8e-6 * m_payloadBytes / a.at(2)});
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

    void AddRadio(Ptr<Node> node, const Radio& radio)
    {
        WifiHelper wifi;
        wifi.SetStandard(STANDARDS.at(radio.generation));
        wifi.SetRemoteStationManager("ns3::IdealWifiManager");
        WifiMacHelper mac;
        mac.SetType("ns3::AdhocWifiMac");
        if (radio.generation == 2) {
            YansWifiPhyHelper phy;
            phy.SetChannel(OwnMedium(radio));
            SetLevels(phy, radio);
            AddPorts(wifi.Install(phy, mac, node));
            return;
        }
        SpectrumWifiPhyHelper phy;
        phy.SetChannel(SharedMedium(radio));
        SetLevels(phy, radio);
        std::ostringstream tuning;
        tuning << '{' << radio.centre << ',' << radio.widthMhz << ',' << BANDS.at(radio.bandGhz)
               << ',' << radio.primaryIndex << '}';
        phy.Set("ChannelSettings", StringValue(tuning.str()));
        if (radio.generation >= 4) {
            phy.Set("Antennas", UintegerValue(STREAMS));
            phy.Set("MaxSupportedTxSpatialStreams", UintegerValue(STREAMS));
            phy.Set("MaxSupportedRxSpatialStreams", UintegerValue(STREAMS));
            uint32_t ampduBytes = radio.generation == 4 ? HT_AMPDU_BYTES : VHT_AMPDU_BYTES;
            mac.SetType("ns3::AdhocWifiMac", "QosSupported", BooleanValue(true),
                        "BE_MaxAmsduSize", UintegerValue(AMSDU_BYTES),
                        "BE_MaxAmpduSize", UintegerValue(ampduBytes));
        }
        if (radio.generation == 3) {
            // Without 802.11b's slow broadcasts and long slots, 802.11g is 802.11a.
            wifi.SetRemoteStationManager(
                "ns3::IdealWifiManager", "NonUnicastMode", StringValue("ErpOfdmRate6Mbps"));
        }
        NetDeviceContainer devices = wifi.Install(phy, mac, node);
        if (radio.generation == 3) {
            DynamicCast<WifiNetDevice>(devices.Get(0))->GetPhy()->SetSlot(MicroSeconds(9));
        }
        AddPorts(devices);
    }

    static void SetLevels(WifiPhyHelper& phy, const Radio& radio)
    {
        phy.Set("TxPowerStart", DoubleValue(radio.powerDbm));
        phy.Set("TxPowerEnd", DoubleValue(radio.powerDbm));
        phy.Set("RxGain", DoubleValue(-radio.extraLossDb));
        phy.Set("CcaSensitivity", DoubleValue(HEARD_DBM));
        phy.SetPreambleDetectionModel(
            "ns3::ThresholdPreambleDetectionModel", "MinimumRssi", DoubleValue(HEARD_DBM));
    }

    // The channels of 802.11a do not overlap, so each is a medium of its own, which is faster.
    Ptr<YansWifiChannel> OwnMedium(const Radio& radio)
    {
        Ptr<YansWifiChannel>& medium = m_channels[radio.centre];
        if (!medium) {
            medium = CreateObject<YansWifiChannel>();
            medium->SetPropagationLossModel(m_loss);
            medium->SetPropagationDelayModel(CreateObject<ConstantSpeedPropagationDelayModel>());
        }
        return medium;
    }

    Ptr<SpectrumChannel> SharedMedium(const Radio& radio)
    {
        Ptr<SpectrumChannel>& medium = m_bands[radio.bandGhz];
        if (!medium) {
            medium = CreateObject<MultiModelSpectrumChannel>();
            medium->SetAttribute("MaxLossDb", DoubleValue(NEGLIGIBLE_LOSS_DB));
            medium->AddPropagationLossModel(m_loss);
            medium->SetPropagationDelayModel(CreateObject<ConstantSpeedPropagationDelayModel>());
        }
        return medium;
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
        m_journeys.push_back({index, Simulator::Now()});
        Route(stream.source, m_journeys.size() - 1);
        // Without jitter, streams of one rate would keep step, and the same one would always lose.
        Time gap = Seconds(stream.gapS * m_random->GetValue(0.9, 1.1));
        Simulator::Schedule(gap, &Replay::Originate, this, index);
    }

    void Disturb(Ptr<NetDevice> port, Time gap)
    {
        port->Send(Create<Packet>(FOREIGN_BYTES), port->GetBroadcast(), FOREIGN_TRAFFIC);
        Simulator::Schedule(gap, &Replay::Disturb, this, port, gap);
    }

    bool Receive(Ptr<NetDevice> port, Ptr<const Packet> packet, uint16_t type, const Address&)
    {
        if (type == OUR_TRAFFIC) {
            uint32_t number;
            packet->CopyData(reinterpret_cast<uint8_t*>(&number), sizeof number);
            Route(port->GetNode()->GetId(), number);
        }
        return true;
    }

    void Route(uint32_t node, uint32_t number)
    {
        Journey& journey = m_journeys.at(number);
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
            auto packet = Create<Packet>(reinterpret_cast<uint8_t*>(&number), sizeof number);
            packet->AddPaddingAtEnd(m_payloadBytes + UDP_IP_BYTES - sizeof number);
            hop.port->Send(packet, hop.peer, OUR_TRAFFIC);
        }
    }

    Ptr<MatrixPropagationLossModel> m_loss = CreateObject<MatrixPropagationLossModel>();
    Ptr<UniformRandomVariable> m_random = CreateObject<UniformRandomVariable>();
    uint32_t m_payloadBytes = 0;
    std::map<int, Ptr<YansWifiChannel>> m_channels;
    std::map<int, Ptr<SpectrumChannel>> m_bands;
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
    // Taking the simulation down would only cost time.
    std::cout.flush();
    std::_Exit(0);
}

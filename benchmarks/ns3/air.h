// The routers and radios of one plan, read from standard input. simulator.py writes the format.
#pragma once

#include <ns3/core-module.h>
#include <ns3/mobility-module.h>
#include <ns3/network-module.h>
#include <ns3/propagation-module.h>
#include <ns3/wifi-module.h>

#include <iostream>
#include <map>
#include <vector>

template <typename T> T Read()
{
    T value;
    NS_ABORT_MSG_UNLESS(std::cin >> value, "the input is malformed or cut short");
    return value;
}

struct Radio
{
    ns3::Ptr<ns3::WifiNetDevice> device;
    int channel;
};

struct Air
{
    ns3::NodeContainer routers;
    std::vector<Radio> radios;
};

inline ns3::Ptr<ns3::PropagationLossModel> ReadLoss(const ns3::NodeContainer& routers)
{
    using namespace ns3;
    MobilityHelper().Install(routers);
    auto loss = CreateObject<MatrixPropagationLossModel>();
    for (auto tx = routers.Begin(); tx != routers.End(); ++tx)
        for (auto rx = routers.Begin(); rx != routers.End(); ++rx)
            // Radios send at 0 dBm, so the loss is the signal strength negated.
            loss->SetLoss((*tx)->GetObject<MobilityModel>(), (*rx)->GetObject<MobilityModel>(),
                          -Read<double>(), false);
    return loss;
}

// 802.11a in ad hoc mode. Each channel is a medium of its own, so none leaks into the next.
inline Air ReadAir()
{
    using namespace ns3;
    RngSeedManager::SetRun(Read<uint64_t>());
    WifiHelper wifi;
    wifi.SetStandard(WIFI_STANDARD_80211a);
    if (Read<bool>())
        wifi.SetRemoteStationManager("ns3::IdealWifiManager");
    else
        wifi.SetRemoteStationManager("ns3::ConstantRateWifiManager", "DataMode",
                                     StringValue("OfdmRate24Mbps"));
    WifiMacHelper mac;
    mac.SetType("ns3::AdhocWifiMac");
    YansWifiPhyHelper phy;
    phy.Set("TxPowerStart", DoubleValue(0));
    phy.Set("TxPowerEnd", DoubleValue(0));
    phy.Set("RxNoiseFigure", DoubleValue(6)); // a noise floor of -95 dBm

    Air air;
    air.routers.Create(Read<uint32_t>());
    auto loss = ReadLoss(air.routers);
    std::map<int, Ptr<YansWifiChannel>> media;
    for (auto left = Read<int>(); left > 0; --left)
    {
        auto router = air.routers.Get(Read<uint32_t>());
        auto channel = Read<int>();
        auto& medium = media[channel];
        if (!medium)
        {
            medium = CreateObject<YansWifiChannel>();
            medium->SetPropagationLossModel(loss);
            medium->SetPropagationDelayModel(CreateObject<ConstantSpeedPropagationDelayModel>());
        }
        phy.SetChannel(medium);
        air.radios.push_back({DynamicCast<WifiNetDevice>(wifi.Install(phy, mac, router).Get(0)), channel});
    }
    return air;
}

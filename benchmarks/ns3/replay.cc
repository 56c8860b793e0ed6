// Replays a channel plan in ns-3: replay saturate|in-step|olsr < description

#include "air.h"
#include "traffic.h"

#include <ns3/internet-module.h>
#include <ns3/olsr-module.h>

using namespace ns3;

// Runs OLSR on every radio until it has settled. Prints "router destination next-radio" for each route.
static void RunOlsr(const Air& air)
{
    InternetStackHelper internet;
    internet.SetRoutingHelper(OlsrHelper());
    internet.Install(air.routers);

    std::map<Ipv4Address, size_t> radioAt;
    std::map<Ipv4Address, uint32_t> routerAt; // by the address of its first radio, which OLSR knows it by
    for (size_t index = 0; index < air.radios.size(); ++index)
    {
        auto& [device, channel] = air.radios[index];
        auto router = device->GetNode();
        Ipv4Address address(10 << 24 | channel << 16 | (router->GetId() + 1));
        auto ip = router->GetObject<Ipv4>();
        auto interface = ip->AddInterface(device);
        ip->AddAddress(interface, {address, Ipv4Mask("/16")});
        ip->SetUp(interface);
        radioAt[address] = index;
        if (device->GetIfIndex() == 0)
            routerAt[address] = router->GetId();
    }
    Simulator::Stop(Seconds(Read<double>()));
    Simulator::Run();
    for (auto [address, router] : routerAt)
    {
        auto olsr = air.routers.Get(router)->GetObject<olsr::RoutingProtocol>();
        for (auto& route : olsr->GetRoutingTableEntries())
            if (auto to = routerAt.find(route.destAddr); to != routerAt.end())
                std::cout << router << ' ' << to->second << ' ' << radioAt.at(route.nextAddr) << '\n';
    }
}

int main(int argc, char** argv)
{
    const std::map<std::string, void (*)(const Air&)> jobs = {
        {"saturate", Saturate}, {"in-step", RunInStep}, {"olsr", RunOlsr}};
    NS_ABORT_MSG_UNLESS(argc == 2 && jobs.count(argv[1]), "usage: replay saturate|in-step|olsr");
    jobs.at(argv[1])(ReadAir());
    Simulator::Destroy();
}

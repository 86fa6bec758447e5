from plant.forecasting.persistence import persistence


def Adaptive(plant, position_deg, caution):
    return persistence
